import type { Packing, Ref, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Title } from '../cache/title.js';
import type { MissReason } from '../telemetry/reasons.js';
import type { FillSchedulers } from './fill-schedulers.js';
import type { Fill, SavedFill } from './fill.js';
import type { OriginHistory } from './origin-history.js';
import * as path from './path.js';
import { isPast } from './verification.js';
import { type Verification, Verifier, type VerifierParts } from './verifier.js';
import type { Viewer } from './viewer.js';

export interface EvidenceParts extends VerifierParts {
  readonly history: Pick<OriginHistory, 'noteContent' | 'provesLive'>;
}

export type Comparison = Pick<Verification, 'held' | 'own' | 'certainty' | 'resumed'>;

export interface ComparisonListener {
  /** Moves the viewer into the held copy. If that cannot be done yet, it returns false and is called again. */
  onMatch(held: Comparison['held'], offsetSeconds: number): boolean;
  /** Called once for each play that is not `resumed`, with the reason that holds if it has turned out to be a miss. */
  onOver(reason: MissReason): void;
}

export interface SavedEvidence {
  readonly seen: { readonly title: Ref<Title> | undefined; readonly as: 'recorded' | 'matched' } | undefined;
  readonly comparison:
    | (Pick<Comparison, 'certainty' | 'resumed'> & {
        readonly held: Ref<Title> | undefined;
        readonly own: SavedFill | undefined;
      })
    | undefined;
}

/** What one viewer has seen that shows a stored copy to be what the origin would send it. */
export class Evidence {
  /** A title that this viewer was the first to record is no evidence of itself. One that it has matched is. */
  private seen: { readonly title: Title; readonly as: 'recorded' | 'matched' } | undefined;
  private running: { readonly verifier: Verifier; readonly comparison: Comparison } | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly parts: EvidenceParts,
    private readonly viewer: Viewer,
    private readonly listener: ComparisonListener,
  ) {}

  get comparing(): boolean {
    return this.running !== undefined;
  }

  /** There is lasting evidence that the title is live, and not a recording that states no length. */
  get provesLive(): boolean {
    return this.parts.history.provesLive(this.viewer.identity);
  }

  save(packing: Packing): SavedEvidence {
    const { seen } = this;
    const { comparison } = this.running ?? {};
    return {
      seen: seen && { ...seen, title: packing.refTo(seen.title) },
      comparison: comparison && {
        ...comparison,
        held: packing.refTo(comparison.held.title),
        own: comparison.own.save(packing),
      },
    };
  }

  /** A comparison that was under way begins again, since both copies are still in the store. */
  restore({ seen, comparison }: SavedEvidence, unpacking: Unpacking, schedulers: FillSchedulers): void {
    const [title, held] = [unpacking.find(seen?.title), unpacking.find(comparison?.held)];
    const own = schedulers.restoreFill(comparison?.own, unpacking);
    if (seen && title) this.note(title, seen.as);
    if (comparison && held && own)
      unpacking.onStart(() => this.compare({ ...comparison, held: schedulers.of(held), own }));
  }

  trusts(title: Title): boolean {
    const { identity, origin } = this.viewer;
    if (identity.declared || origin === 'absent' || this.has(title, 'matched')) return true;
    return !title.scrambled && (title.verified || this.provesLive || this.scope.nowMs() < title.provisionalUntilMs);
  }

  note(title: Title, as: 'recorded' | 'matched'): void {
    this.seen = { title, as };
  }

  /** Whether a play of a recording from that position is to be compared with the public copy, and not recorded into it. */
  callsForComparison(situation: path.Situation, seconds: number, unplaced = false): boolean {
    const { title, trusted, fresh } = situation;
    if (trusted ? !fresh : this.has(title, 'recorded') && !path.isGrowingAt(situation, seconds)) return false;
    const useful = path.paysToRead(situation, seconds) && path.canLeaveOrigin(situation, seconds);
    return useful || (unplaced && trusted && seconds === 0 && title.bytes() > 0);
  }

  /** Compares the viewer's own stream with the held copy, until they agree or there is another verdict. */
  compare(comparison: Comparison): void {
    const reason = this.parts.cache.catalogue.missReason(comparison.held.title);
    const verifier = new Verifier(this.scope, this.parts, {
      ...comparison,
      track: this.leadTrack,
      onMatch: (offsetSeconds) => {
        const moved = this.listener.onMatch(comparison.held, offsetSeconds);
        if (moved) this.stopComparing(reason);
        return moved;
      },
      onNoMatch: (verdict) => this.stopComparing(verdict === 'different' ? 'changed' : 'unverified'),
    });
    this.running = { verifier, comparison };
  }

  stopComparing(reason: MissReason = 'unverified'): void {
    if (!this.running) return;
    const { verifier, comparison } = this.running;
    const { own } = comparison;
    this.running = undefined;
    verifier.close();
    if (!comparison.resumed) this.listener.onOver(reason);
    // Nobody can ever read a private recording, unless its own viewer's cursor does.
    if (own.title.private && !own.title.identity.live && own.state.driver === 'viewer') own.finish('stopped');
  }

  /** A fill that runs into the same content, which an earlier session left at that position, is evidence too. */
  noteJoin(fill: Fill, others: Iterable<Fill>): void {
    const { title } = fill;
    const { store, accounting } = this.parts.cache;
    const alone = [...others].every((other) => other === fill || other.source.unpaced);
    if (title.verified || this.seen?.title === title || fill.source !== this.viewer.source || !alone) return;
    const ageSeconds = (this.scope.unixMs() - title.bornMs) / 1000;
    title.verified = isPast(store, title, this.leadTrack, fill.headSeconds ?? Infinity, ageSeconds);
    if (!title.verified) return;
    this.parts.telemetry.counters.verifications++;
    accounting.save(title);
  }

  private get leadTrack(): number {
    return this.viewer.tracks[0] ?? 0;
  }

  private has(title: Title, as: 'recorded' | 'matched'): boolean {
    return this.seen?.title === title && this.seen.as === as;
  }
}
