/**
 * S3-FIFO (Yang et al., 2023), by segment. A newcomer waits in a small queue, and moves to the main one only if it is
 * read again there, or comes back while its name is remembered. The main queue gives a further round for each read.
 */
import type { Policy, Segment } from './policy.js';
import { Ranking } from './ranking.js';

const SMALL_SHARE = 0.1;
const MAX_ROUNDS = 3;

interface Entry {
  main: boolean;
  /** Its place in its queue, which it keeps while it is withdrawn. */
  place: number;
  readsSpent: number;
}

function nameOf({ title, index }: Segment): string {
  return `${index} ${title.key}`;
}

export class S3Fifo implements Policy {
  private readonly entries = new Map<Segment, Entry>();
  private readonly small = new Ranking<Segment>();
  private readonly main = new Ranking<Segment>();
  private readonly ghosts = new Ranking<string>();
  private readonly ghostNames = new Set<string>();
  private smallCount = 0;
  private places = 0;

  offer(segment: Segment): void {
    let entry = this.entries.get(segment);
    if (!entry) {
      entry = { main: this.forgetGhost(nameOf(segment)), place: ++this.places, readsSpent: 1 };
      this.entries.set(segment, entry);
      if (!entry.main) this.smallCount++;
    }
    (entry.main ? this.main : this.small).set(segment, entry.place);
  }

  withdraw(segment: Segment): void {
    const entry = this.entries.get(segment);
    (entry?.main ? this.main : this.small).delete(segment);
    if (!entry || segment.bytes > 0) return;
    this.entries.delete(segment);
    if (entry.main) return;
    this.smallCount--;
    this.ghostNames.add(nameOf(segment));
    this.ghosts.set(nameOf(segment), ++this.places);
    while (this.ghostNames.size > this.entries.size + 1) this.forgetGhost(this.ghosts.first() ?? '');
  }

  touch(): void {
    // Reads are counted on the segments.
  }

  victim(): Segment | undefined {
    for (;;) {
      const crowded = this.smallCount >= SMALL_SHARE * this.entries.size;
      const segment = (crowded ? this.small.first() : undefined) ?? this.main.first() ?? this.small.first();
      const entry = segment && this.entries.get(segment);
      if (!segment || !entry || segment.reads <= entry.readsSpent) return segment;
      entry.readsSpent = entry.main ? Math.max(entry.readsSpent + 1, segment.reads - MAX_ROUNDS + 1) : segment.reads;
      if (!entry.main) this.smallCount--;
      entry.main = true;
      this.small.delete(segment);
      this.main.set(segment, (entry.place = ++this.places));
    }
  }

  private forgetGhost(name: string): boolean {
    this.ghosts.delete(name);
    return this.ghostNames.delete(name);
  }
}
