import type { Cancel } from '../base/clock.js';
import type { Scope } from '../base/scope.js';
import type { Cut, Store } from '../dataplane/store.js';
import type { Counters } from '../telemetry/counters.js';

/** The most bytes of segments that are kept for later viewers. */
const MAX_KEPT_BYTES = 64 << 20;
/** The most bytes of segments that are kept or being sent. Past this, the readers of the oldest are cut off. */
const MAX_HELD_BYTES = 256 << 20;
/** Viewers of a live title ask for a segment within a few seconds of each other. */
const KEPT_MS = 20_000;

interface Segment {
  readonly packets: Buffer;
  /** Each cuts one response off. */
  readonly readers: Set<() => void>;
  stopKeeping: Cancel | undefined;
}

/** The HLS segments that have just been cut, so that each is cut once for all who ask for it. */
export class SegmentCache {
  /** The oldest first. */
  private readonly segments = new Map<string, Segment>();
  private bytes = 0;

  constructor(
    private readonly scope: Scope,
    private readonly store: Pick<Store, 'cut'>,
    private readonly counters: Pick<Counters, 'cutSegments'>,
  ) {}

  /** The segment counts as being sent until `reader` closes. Undefined if the store does not hold it. */
  get(cut: Cut, reader: Scope, cutOff: () => void): Buffer | undefined {
    const lanes = cut.lanes.map(({ track, carriage }) => [track.bitstream, carriage.kind, carriage.delaySeconds]);
    const key = [...lanes, cut.from.seconds, cut.from.reachSeconds, cut.to.seconds].join();
    const segment = this.segments.get(key) ?? this.add(key, cut);
    if (!segment) return undefined;
    segment.readers.add(cutOff);
    reader.own(() => {
      segment.readers.delete(cutOff);
      if (!segment.stopKeeping) this.dropIfUnread(key, segment);
    });
    return segment.packets;
  }

  private add(key: string, cut: Cut): Segment | undefined {
    const packets = this.store.cut(cut)?.packets;
    if (!packets) return undefined;
    this.counters.cutSegments++;
    this.makeRoom(packets.length);
    const segment: Segment = { packets, readers: new Set(), stopKeeping: undefined };
    segment.stopKeeping = this.scope.after(KEPT_MS, () => this.dropIfUnread(key, segment));
    this.segments.set(key, segment);
    this.bytes += packets.length;
    return segment;
  }

  private makeRoom(bytes: number): void {
    for (const [key, segment] of this.segments) {
      if (this.bytes + bytes <= MAX_KEPT_BYTES) return;
      this.dropIfUnread(key, segment);
    }
    for (const { readers } of this.segments.values()) {
      if (this.bytes + bytes <= MAX_HELD_BYTES) return;
      for (const cutOff of readers) cutOff();
    }
  }

  private dropIfUnread(key: string, segment: Segment): void {
    segment.stopKeeping?.();
    segment.stopKeeping = undefined;
    if (segment.readers.size === 0 && this.segments.delete(key)) this.bytes -= segment.packets.length;
  }
}
