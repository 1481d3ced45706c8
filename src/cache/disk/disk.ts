/** The disk tier: which evicted blocks it has, and the queues that write and read them. No fault here is fatal. */
import { setTimeout as sleep } from 'node:timers/promises';
import btree from 'sorted-btree';
import { messageOf } from '../../base/error.js';
import type { Copy } from '../../dataplane/store.js';
import { DiskFiles, type ScannedTitle, type Item } from './files.js';

/** When this much is waiting to be written, further blocks are skipped, so that a slow disk never delays eviction. */
const MAX_QUEUED_BYTES = 32 * 2 ** 20;
/** Each block costs the index about 200 bytes of RAM. */
const MAX_BLOCKS = 4_000_000;
const SECTOR_BYTES = 4096;
/** The disk space that is counted for a title's directory and metadata file. */
const TITLE_OVERHEAD_BYTES = 32 * 1024;
const MAX_READ_MS = 1500;
const WRITE_BACKOFF_MS = 30_000;
const LONGEST_BLOCK_MS = 3000;

/** One title's metadata, and its blocks in order of time. A block that is not yet written maps to its bytes. */
export interface DiskTitle {
  note: string;
  bytes: number;
  readonly items: btree.default<Item, Buffer | undefined>;
  readonly bySerial: Map<number, Item>;
}

function allocatedBytes({ bytes }: Item): number {
  return Math.ceil(bytes / SECTOR_BYTES) * SECTOR_BYTES;
}

function searchKey(fromMs: number): Item {
  return { fromMs, serial: 0, track: 0, toMs: 0, bytes: 0, version: 0 };
}

export class Disk {
  /** The titles on disk by uid, the least recently used first. */
  readonly shelves = new Map<string, DiskTitle>();
  readonly counts = {
    diskWrittenBytes: 0,
    diskReadBytes: 0,
    diskSkippedBlocks: 0,
    diskCorruptBlocks: 0,
    diskErrors: 0,
  };
  usedBytes = 0;
  blocks = 0;
  /** The message of the last I/O error. It is cleared when a block is next written. */
  trouble: string | undefined;

  private queuedBytes = 0;
  private releaseWrites: (() => void) | undefined;
  private writes: Promise<unknown> = new Promise<void>((resolve) => (this.releaseWrites = resolve));
  private reads = Promise.resolve<Buffer | undefined>(undefined);
  private writesResumeAtMs = 0;
  private readIsStuck = false;

  private constructor(
    private readonly files: DiskFiles,
    readonly capacityBytes: number,
    private readonly onError: (error: unknown) => void,
  ) {}

  static async open(
    directory: string,
    capacityBytes: number,
    onError: (error: unknown) => void,
    inheritedLock?: number,
  ): Promise<Disk> {
    const disk = new Disk(await DiskFiles.open(directory, inheritedLock), capacityBytes, onError);
    const found: ScannedTitle[] = [];
    for await (const title of disk.files.list()) found.push(title);
    for (const { uid, metadata, items, strays } of found.sort((a, b) => a.usedMs - b.usedMs)) {
      for (const name of strays) disk.enqueue(() => disk.files.remove(uid, name));
      const stored = disk.touchTitle(uid);
      stored.note = metadata ?? '';
      for (const item of items) disk.add(uid, stored, item, undefined);
      if (metadata === undefined) disk.counts.diskCorruptBlocks += items.length;
      if (metadata === undefined || items.length === 0) disk.drop(uid);
    }
    disk.trim();
    return disk;
  }

  get lockDescriptor(): number {
    return this.files.lockDescriptor;
  }

  get takesBlocks(): boolean {
    return performance.now() >= this.writesResumeAtMs;
  }

  /** Until this is called no file is written or removed, since the tier may still be another process's. */
  startWriting(): void {
    this.releaseWrites?.();
  }

  put(uid: string, metadata: string, copies: readonly Copy[]): void {
    const stored = this.touchTitle(uid);
    if (stored.note !== metadata)
      this.enqueue(async () => (stored.items.size > 0 ? this.files.writeMetadata(uid, metadata) : undefined));
    stored.note = metadata;
    for (const { track, serial, from, to, version, image } of copies) {
      if (stored.bySerial.get(serial)?.version === version) continue;
      const item = {
        track,
        serial,
        fromMs: Math.floor(from * 1000),
        toMs: Math.ceil(to * 1000),
        bytes: image.length,
        version,
      };
      if (this.queuedBytes < MAX_QUEUED_BYTES) this.add(uid, stored, item, image);
      else this.counts.diskSkippedBlocks++;
    }
    this.trim();
    for (const { serial } of copies) this.write(uid, stored, stored.bySerial.get(serial));
    if (stored.items.size === 0) this.drop(uid);
  }

  /** The blocks that hold anything between two times. */
  between(uid: string, fromSeconds: number, toSeconds: number): Item[] {
    const items = this.readIsStuck ? undefined : this.shelves.get(uid)?.items;
    const near =
      items?.getRange(searchKey(fromSeconds * 1000 - LONGEST_BLOCK_MS), searchKey(toSeconds * 1000 + 1)) ?? [];
    return near.map(([item]) => item).filter(({ toMs }) => toMs >= fromSeconds * 1000);
  }

  /** One read runs at a time, so a disk that hangs takes only one of Node's few threads. */
  async read(uid: string, item: Item): Promise<Buffer | undefined> {
    if (!this.shelves.get(uid)?.items.has(item)) return undefined;
    const unwritten = this.touchTitle(uid).items.get(item);
    return unwritten ?? (this.reads = this.reads.then(() => this.readNow(uid, item)));
  }

  remove(uid: string, item: Item): void {
    const stored = this.shelves.get(uid);
    if (!stored?.items.delete(item)) return;
    stored.bySerial.delete(item.serial);
    this.grow(stored, -allocatedBytes(item));
    this.blocks--;
    if (stored.items.size === 0) this.drop(uid);
    else this.enqueue(() => this.files.removeBlock(uid, item));
  }

  drop(uid: string): void {
    const stored = this.shelves.get(uid);
    if (!stored) return;
    this.shelves.delete(uid);
    this.usedBytes -= stored.bytes;
    this.blocks -= stored.items.size;
    stored.items.clear();
    stored.note = '';
    this.enqueue(() => this.files.removeTitle(uid));
  }

  /** Settles when all that is queued has been written. */
  async flush(): Promise<void> {
    await this.writes;
  }

  async close(): Promise<void> {
    await this.flush();
    await this.files.close();
  }

  private touchTitle(uid: string): DiskTitle {
    const known = this.shelves.get(uid);
    const order = (a: Item, b: Item): number => a.fromMs - b.fromMs || a.serial - b.serial || a.version - b.version;
    const stored = known ?? { note: '', bytes: 0, items: new btree.default(undefined, order), bySerial: new Map() };
    if (!known) this.grow(stored, TITLE_OVERHEAD_BYTES);
    this.shelves.delete(uid);
    this.shelves.set(uid, stored);
    return stored;
  }

  private grow(stored: DiskTitle, bytes: number): void {
    stored.bytes += bytes;
    this.usedBytes += bytes;
  }

  private add(uid: string, stored: DiskTitle, item: Item, image: Buffer | undefined): void {
    const earlier = stored.bySerial.get(item.serial);
    stored.items.set(item, image);
    if (earlier) this.remove(uid, earlier);
    stored.bySerial.set(item.serial, item);
    this.grow(stored, allocatedBytes(item));
    this.blocks++;
  }

  /** Removes blocks until the tier is within its limits, from the end of the least recently used title. */
  private trim(): void {
    while (this.usedBytes > this.capacityBytes || this.blocks > MAX_BLOCKS) {
      const [[uid, { items }] = ['', { items: undefined }]] = this.shelves;
      const last = items?.maxKey();
      if (last) this.remove(uid, last);
      else this.drop(uid);
    }
  }

  private write(uid: string, { items }: DiskTitle, item: Item | undefined): void {
    const image = item && items.get(item);
    if (!image) return;
    this.queuedBytes += image.length;
    this.enqueue(async () => {
      try {
        if (!items.get(item) || !this.takesBlocks) return;
        await this.files.writeBlock(uid, item, image);
        items.changeIfPresent(item, undefined);
        this.counts.diskWrittenBytes += image.length;
        this.trouble = undefined;
      } finally {
        this.queuedBytes -= image.length;
        if (items.get(item)) this.remove(uid, item);
      }
    });
  }

  private async readNow(uid: string, item: Item): Promise<Buffer | undefined> {
    if (this.readIsStuck) return undefined;
    const read = this.files.readBlock(uid, item).then(
      (image) => ((this.counts.diskReadBytes += image.length), image),
      (error: unknown) => {
        if (this.shelves.get(uid)?.items.has(item)) this.fail(error);
        this.remove(uid, item);
        return undefined;
      },
    );
    const image = await Promise.race([read, sleep(MAX_READ_MS, 'late' as const, { ref: false })]);
    if (image !== 'late') return image;
    this.readIsStuck = true;
    this.fail(new Error(`a read has taken over ${MAX_READ_MS} ms`));
    void read.then(() => (this.readIsStuck = false));
    return undefined;
  }

  private enqueue(work: () => Promise<void>): void {
    this.writes = this.writes.then(work).catch((error: unknown) => {
      this.writesResumeAtMs = performance.now() + WRITE_BACKOFF_MS;
      this.fail(error);
    });
  }

  private fail(error: unknown): void {
    this.counts.diskErrors++;
    if (this.trouble === undefined) this.onError(error);
    this.trouble = messageOf(error);
  }
}
