/** The disk tier: which evicted blocks it has, and the queues that write and read them. No fault here is fatal. */
import { setTimeout as sleep } from 'node:timers/promises';
import btree from 'sorted-btree';
import type { Copy } from '../../dataplane/store.js';
import { Files, type Found, type Item } from './files.js';

/** A disk slower than eviction misses blocks, and holds nothing up. */
const MAX_QUEUED_BYTES = 32 * 2 ** 20;
/** Each costs the index about 200 bytes of RAM. */
const MAX_BLOCKS = 4_000_000;
const SECTOR_BYTES = 4096;
/** For a title's directory and note. */
const SHELF_BYTES = 32 * 1024;
const MAX_READ_MS = 1500;
const REST_MS = 30_000;
const LONGEST_BLOCK_MS = 3000;

/** One title's blocks in order of time. One that is yet to be written has its image. */
export interface Shelf {
  note: string;
  bytes: number;
  readonly items: btree.default<Item, Buffer | undefined>;
  readonly bySerial: Map<number, Item>;
}

function roomFor({ bytes }: Item): number {
  return Math.ceil(bytes / SECTOR_BYTES) * SECTOR_BYTES;
}

function edge(fromMs: number): Item {
  return { fromMs, serial: 0, track: 0, toMs: 0, bytes: 0, version: 0 };
}

export class Disk {
  /** By the title's uid. The least recently used comes first. */
  readonly shelves = new Map<string, Shelf>();
  readonly counts = {
    diskWrittenBytes: 0,
    diskReadBytes: 0,
    diskSkippedBlocks: 0,
    diskCorruptBlocks: 0,
    diskErrors: 0,
  };
  usedBytes = 0;
  blocks = 0;
  /** The last fault, until a block is written again. */
  trouble: string | undefined;

  private queuedBytes = 0;
  private writes: Promise<unknown> = Promise.resolve();
  private reads = Promise.resolve<Buffer | undefined>(undefined);
  private writesRestUntilMs = 0;
  private readIsStuck = false;

  private constructor(
    private readonly files: Files,
    readonly capacityBytes: number,
    private readonly onTrouble: (error: unknown) => void,
  ) {}

  static async open(directory: string, capacityBytes: number, onTrouble: (error: unknown) => void): Promise<Disk> {
    const disk = new Disk(await Files.open(directory), capacityBytes, onTrouble);
    const found: Found[] = [];
    for await (const title of disk.files.list()) found.push(title);
    for (const { uid, note, items } of found.sort((a, b) => a.usedMs - b.usedMs)) {
      const shelf = disk.shelfOf(uid);
      shelf.note = note ?? '';
      for (const item of items) disk.add(uid, shelf, item, undefined);
      if (note === undefined) disk.counts.diskCorruptBlocks += items.length;
      if (note === undefined || items.length === 0) disk.drop(uid);
    }
    disk.trim();
    return disk;
  }

  get takesBlocks(): boolean {
    return performance.now() >= this.writesRestUntilMs;
  }

  put(uid: string, note: string, copies: readonly Copy[]): void {
    const shelf = this.shelfOf(uid);
    if (shelf.note !== note)
      this.enqueue(async () => (shelf.items.size > 0 ? this.files.writeNote(uid, note) : undefined));
    shelf.note = note;
    for (const { track, serial, from, to, version, image } of copies) {
      if (shelf.bySerial.get(serial)?.version === version) continue;
      const item = {
        track,
        serial,
        fromMs: Math.floor(from * 1000),
        toMs: Math.ceil(to * 1000),
        bytes: image.length,
        version,
      };
      if (this.queuedBytes < MAX_QUEUED_BYTES) this.add(uid, shelf, item, image);
      else this.counts.diskSkippedBlocks++;
    }
    this.trim();
    for (const { serial } of copies) this.write(uid, shelf, shelf.bySerial.get(serial));
    if (shelf.items.size === 0) this.drop(uid);
  }

  /** The blocks that hold anything between two times. */
  between(uid: string, fromSeconds: number, toSeconds: number): Item[] {
    const items = this.readIsStuck ? undefined : this.shelves.get(uid)?.items;
    const near = items?.getRange(edge(fromSeconds * 1000 - LONGEST_BLOCK_MS), edge(toSeconds * 1000 + 1)) ?? [];
    return near.map(([item]) => item).filter(({ toMs }) => toMs >= fromSeconds * 1000);
  }

  /** One read runs at a time, so a disk that hangs takes only one of Node's few threads. */
  async read(uid: string, item: Item): Promise<Buffer | undefined> {
    if (!this.shelves.get(uid)?.items.has(item)) return undefined;
    const unwritten = this.shelfOf(uid).items.get(item);
    return unwritten ?? (this.reads = this.reads.then(() => this.readNow(uid, item)));
  }

  remove(uid: string, item: Item): void {
    const shelf = this.shelves.get(uid);
    if (!shelf?.items.delete(item)) return;
    shelf.bySerial.delete(item.serial);
    this.grow(shelf, -roomFor(item));
    this.blocks--;
    if (shelf.items.size === 0) this.drop(uid);
    else this.enqueue(() => this.files.removeBlock(uid, item));
  }

  drop(uid: string): void {
    const shelf = this.shelves.get(uid);
    if (!shelf) return;
    this.shelves.delete(uid);
    this.usedBytes -= shelf.bytes;
    this.blocks -= shelf.items.size;
    shelf.items.clear();
    shelf.note = '';
    this.enqueue(() => this.files.removeTitle(uid));
  }

  /** Settles when all that is queued has been written. */
  async close(): Promise<void> {
    await this.writes;
    await this.files.close();
  }

  private shelfOf(uid: string): Shelf {
    const known = this.shelves.get(uid);
    const order = (a: Item, b: Item): number => a.fromMs - b.fromMs || a.serial - b.serial || a.version - b.version;
    const shelf = known ?? { note: '', bytes: 0, items: new btree.default(undefined, order), bySerial: new Map() };
    if (!known) this.grow(shelf, SHELF_BYTES);
    this.shelves.delete(uid);
    this.shelves.set(uid, shelf);
    return shelf;
  }

  private grow(shelf: Shelf, bytes: number): void {
    shelf.bytes += bytes;
    this.usedBytes += bytes;
  }

  private add(uid: string, shelf: Shelf, item: Item, image: Buffer | undefined): void {
    const earlier = shelf.bySerial.get(item.serial);
    shelf.items.set(item, image);
    if (earlier) this.remove(uid, earlier);
    shelf.bySerial.set(item.serial, item);
    this.grow(shelf, roomFor(item));
    this.blocks++;
  }

  /** The least recently used title goes, from its tail. */
  private trim(): void {
    while (this.usedBytes > this.capacityBytes || this.blocks > MAX_BLOCKS) {
      const [[uid, { items }] = ['', { items: undefined }]] = this.shelves;
      const last = items?.maxKey();
      if (last) this.remove(uid, last);
      else this.drop(uid);
    }
  }

  private write(uid: string, { items }: Shelf, item: Item | undefined): void {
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
      this.writesRestUntilMs = performance.now() + REST_MS;
      this.fail(error);
    });
  }

  private fail(error: unknown): void {
    this.counts.diskErrors++;
    if (this.trouble === undefined) this.onTrouble(error);
    this.trouble = error instanceof Error ? error.message : String(error);
  }
}
