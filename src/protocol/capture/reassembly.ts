/** Puts IP fragments and TCP streams together again. What is kept of a packet is copied. */
import type { IpPacket, Segment } from './packet.js';

const MAX_UNFINISHED_DATAGRAMS = 256;
const MAX_FRAGMENTS = 64;
/** With this much waiting behind a gap, the capture has missed something. */
const MAX_EARLY_SEGMENTS = 1024;

export class Fragments {
  private readonly unfinished = new Map<string, Map<number, { readonly bytes: Buffer; readonly last: boolean }>>();

  /** Returns the whole packet, once there is one. */
  take(packet: IpPacket): IpPacket | undefined {
    const { from, to, fragment, payload } = packet;
    if (!fragment) return packet;
    const key = `${from} ${to} ${fragment.id}`;
    const pieces = this.unfinished.get(key) ?? new Map<number, { bytes: Buffer; last: boolean }>();
    if (payload.length > 0 && pieces.size < MAX_FRAGMENTS)
      pieces.set(fragment.offset, { bytes: Buffer.from(payload), last: fragment.last });
    this.unfinished.set(key, pieces);
    if (this.unfinished.size > MAX_UNFINISHED_DATAGRAMS)
      this.unfinished.delete(this.unfinished.keys().next().value ?? '');

    const parts: Buffer[] = [];
    for (let at = 0, piece = pieces.get(0); piece; piece = pieces.get((at += piece.bytes.length))) {
      parts.push(piece.bytes);
      if (piece.last && this.unfinished.delete(key))
        return { ...packet, fragment: undefined, payload: Buffer.concat(parts) };
    }
    return undefined;
  }
}

/** One direction of a connection. */
export class TcpStream {
  private next: number | undefined;
  private early: { readonly sequence: number; readonly bytes: Buffer }[] = [];

  /** Returns the bytes that are now in order, or undefined once some are missing for good. */
  take({ sequence, syn, payload }: Segment): Buffer[] | undefined {
    this.next ??= syn ? sequence + 1 : sequence;
    if (payload.length > 0) this.early.push({ sequence, bytes: Buffer.from(payload) });
    const ready: Buffer[] = [];
    for (;;) {
      const next: number = this.next;
      const due = this.early.find((each) => ((next - each.sequence) | 0) >= 0);
      if (!due) return this.early.length > MAX_EARLY_SEGMENTS ? undefined : ready;
      this.early = this.early.filter((each) => each !== due);
      const fresh = due.bytes.subarray((next - due.sequence) | 0);
      ready.push(fresh);
      this.next = (next + fresh.length) >>> 0;
    }
  }
}
