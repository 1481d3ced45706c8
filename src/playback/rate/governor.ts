import type { Fields } from '../../base/handover.js';
import { layersNeeded } from '../../cache/quality.js';
import type { Title } from '../../cache/title.js';
import type { Cursor } from '../../dataplane/cursor.js';
import type { QualityStatus } from '../../dataplane/native.js';
import { isWithin } from '../../protocol/subnet.js';
import type { Settings } from '../../config/settings.js';
import { PERIOD_SECONDS, rateAfter } from './back-pressure.js';
import { Tfrc } from './tfrc.js';

const POLL_SECONDS = 0.5;
/** The engine tells of congestion twice in this time, while it lasts. */
const CONGESTION_SECONDS = 1;

/** One viewer's way out. A multicast group has none, since its members may differ. */
export interface Link {
  readonly address: string;
  readonly transport: 'udp' | 'tcp';
  /** The viewer's own word, in bits a second. */
  readonly bandwidth?: number | undefined;
}

export interface QualityView {
  readonly targetBitsPerSecond?: number | undefined;
  /** Of its frames, since it has had a target. */
  readonly droppedShare?: number | undefined;
  /** From its last RTCP report. */
  readonly lostShare?: number | undefined;
  readonly roundTripSeconds?: number | undefined;
}

type Sample = QualityStatus & { readonly atSeconds: number };

export interface SavedGovernor {
  readonly fields: Fields;
  readonly tfrc: Fields | undefined;
}

/** Decides at what rate one viewer is sent to, and how many layers a cached copy must have for it. */
export class Governor {
  /** Undefined for all. */
  layers: number | undefined;
  /** A base layer is all that the viewer can take. */
  baseOnly = false;
  /** The viewer's own word or the operator's, in bits a second. */
  cap = Infinity;

  private link: Link | undefined;
  private pace = 1;
  private tfrc: Tfrc | undefined;
  private pressedRate = Infinity;
  private congestedAtSeconds = -Infinity;
  private polledAtSeconds = 0;
  /** Where the present interval or period began. */
  private since: Sample | undefined;

  constructor(
    private readonly settings: Pick<Settings, 'caps' | 'tolerance' | 'tfrc' | 'backPressure'>,
    private readonly nowSeconds: () => number,
  ) {}

  /** In bits a second. */
  get target(): number {
    return Math.min(this.cap, 8 * this.pressedRate, 8 * (this.tfrc?.rate ?? Infinity));
  }

  /** Whether frames may have to be dropped from the start, which a play that is passed through cannot do. */
  get limits(): boolean {
    return this.cap < Infinity || this.tfrc !== undefined;
  }

  save(): SavedGovernor {
    const { layers, baseOnly, cap, link, pace, pressedRate, congestedAtSeconds, polledAtSeconds, since } = this;
    const fields = { layers, baseOnly, cap, link, pace, pressedRate, congestedAtSeconds, polledAtSeconds, since };
    return { fields, tfrc: this.tfrc?.save() };
  }

  restore({ fields, tfrc }: SavedGovernor): void {
    Object.assign(this, fields);
    this.tfrc = tfrc && Object.assign(new Tfrc(), tfrc);
  }

  /** Reads the caps afresh. What the link turns out to bear may change at any time, so it has no say in the layers. */
  review(link: Link | undefined, { layerRates }: Title): void {
    const { caps, tolerance, tfrc } = this.settings;
    const rates = caps.flatMap(({ subnet, bitsPerSecond }) =>
      link && isWithin(link.address, [subnet]) ? bitsPerSecond : [],
    );
    this.link = link;
    this.cap = Math.min(link?.bandwidth ?? Infinity, ...rates);
    this.tfrc = tfrc && link?.transport === 'udp' ? (this.tfrc ?? new Tfrc()) : undefined;
    const needed = layerRates && layersNeeded(layerRates, this.cap, tolerance);
    this.layers = needed === layerRates?.length ? undefined : needed;
    this.baseOnly = this.cap <= (layerRates?.[0] ?? 0);
  }

  apply(cursor: Cursor, pace = this.pace): void {
    this.pace = pace;
    cursor.setQuality(this.target / pace, this.layers);
  }

  /** Time in which nothing was meant to be sent must not count. */
  restart(): void {
    this.since = undefined;
    this.polledAtSeconds = this.nowSeconds();
  }

  onCongested(): void {
    if (this.settings.backPressure && this.link && this.pace <= 1) this.congestedAtSeconds = this.nowSeconds();
  }

  tick(cursor: Cursor): void {
    const atSeconds = this.nowSeconds();
    const congested = atSeconds - this.congestedAtSeconds < CONGESTION_SECONDS;
    const waited = atSeconds - this.polledAtSeconds;
    if (!this.tfrc && !congested && this.pressedRate === Infinity) this.since = undefined;
    else if (waited >= POLL_SECONDS) {
      const [before, sample] = [this.target, { ...cursor.qualityStatus(), atSeconds }];
      this.polledAtSeconds = atSeconds;
      if (this.tfrc) this.hear(this.tfrc, sample, waited);
      else this.press(sample, congested);
      if (this.target !== before) this.apply(cursor);
    }
  }

  view(cursor: Cursor | undefined): QualityView {
    const { frames, droppedFrames = 0, reception } = cursor?.qualityStatus() ?? {};
    return {
      targetBitsPerSecond: this.target === Infinity ? undefined : Math.round(this.target),
      droppedShare: frames ? droppedFrames / frames : undefined,
      lostShare: reception?.lostShare,
      roundTripSeconds: reception?.roundTripSeconds,
    };
  }

  private hear(tfrc: Tfrc, sample: Sample, waitedSeconds: number): void {
    const since = (this.since ??= sample);
    const [before, after] = [since.reception, sample.reception];
    if (!after || after.reports === before?.reports) return tfrc.wait(waitedSeconds);
    const [sentBytes, sentPackets] = [sample.sentBytes - since.sentBytes, sample.sentPackets - since.sentPackets];
    const packets = before ? (after.highestSequence - before.highestSequence) | 0 : sentPackets;
    this.since = sample;
    if (sentPackets === 0) return;
    tfrc.report({
      seconds: sample.atSeconds - since.atSeconds,
      packets,
      lost: before ? after.lost - before.lost : Math.round(after.lostShare * packets),
      sentBytes,
      packetBytes: sentBytes / sentPackets,
      roundTripSeconds: after.roundTripSeconds,
    });
  }

  private press(sample: Sample, congested: boolean): void {
    // A player that has paused must not be judged by a period that is mostly its pause.
    if (this.pressedRate === Infinity && sample.sentBytes === this.since?.sentBytes) this.since = sample;
    const since = (this.since ??= sample);
    const seconds = sample.atSeconds - since.atSeconds;
    if (seconds < PERIOD_SECONDS) return;
    this.since = sample;
    this.pressedRate = rateAfter(this.pressedRate, {
      seconds,
      sentBytes: sample.sentBytes - since.sentBytes,
      progress: (sample.position - since.position) / (seconds * this.pace),
      congested,
      dropped: (sample.droppedFrames ?? 0) > (since.droppedFrames ?? 0),
    });
  }
}
