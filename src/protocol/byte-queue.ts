const EMPTY = Buffer.alloc(0);
const MIN_CAPACITY_BYTES = 1024;

/** Bytes that wait to be parsed. Appending takes amortised constant time per byte, and an empty queue holds no memory. */
export class ByteQueue {
  private storage = EMPTY;
  private start = 0;
  private end = 0;

  get length(): number {
    return this.end - this.start;
  }

  /** A view that is valid until the queue next changes. */
  get bytes(): Buffer {
    return this.storage.subarray(this.start, this.end);
  }

  append(chunk: Uint8Array): void {
    if (this.end + chunk.length > this.storage.length) {
      const larger = Buffer.allocUnsafe(Math.max(MIN_CAPACITY_BYTES, 2 * this.length + chunk.length));
      this.end = this.bytes.copy(larger);
      this.start = 0;
      this.storage = larger;
    }
    this.storage.set(chunk, this.end);
    this.end += chunk.length;
  }

  /** Removes bytes from the front and returns a copy of them. */
  take(count: number): Buffer {
    const taken = Buffer.from(this.bytes.subarray(0, count));
    this.drop(count);
    return taken;
  }

  drop(count: number): void {
    this.start += count;
    if (this.start < this.end) return;
    this.storage = EMPTY;
    this.start = this.end = 0;
  }
}
