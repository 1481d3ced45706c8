/** Reads and writes the disk tier's files. docs/storage.md describes their format. */
import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import { chmod, type FileHandle, lstat, mkdir, open, readdir, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { addon } from '../../dataplane/native.js';

const FORMAT = 'ramreel disk tier 1\n';
const METADATA_FILE = 'note';
const UID = /^[0-9a-f]{32}$/;
const BLOCK_NAME = /^(\d+)_(\d+)_(-?\d+)_(-?\d+)_(\d+)_(\d+)$/;

/** The directory cannot be used as a disk tier, and has been left unchanged. */
export class DiskRefusal extends Error {}

/**
 * One block on disk. Its file name holds all these fields, so the index is rebuilt at start without reading any block.
 */
export interface Item {
  readonly track: number;
  readonly serial: number;
  readonly fromMs: number;
  readonly toMs: number;
  readonly bytes: number;
  readonly version: number;
}

export interface ScannedTitle {
  readonly uid: string;
  /** The metadata is undefined if its file is missing or damaged. */
  readonly metadata: string | undefined;
  readonly usedMs: number;
  readonly items: readonly Item[];
  /** The names of files that a power cut left half written. */
  readonly strays: readonly string[];
}

function nameOf({ track, serial, fromMs, toMs, bytes, version }: Item): string {
  return [track, serial, fromMs, toMs, bytes, version].join('_');
}

function itemOf(name: string): Item | undefined {
  const [track = NaN, serial = 0, fromMs = 0, toMs = 0, bytes = 0, version = 0] =
    BLOCK_NAME.exec(name)?.slice(1).map(Number) ?? [];
  return Number.isNaN(track) ? undefined : { track, serial, fromMs, toMs, bytes, version };
}

function withChecksum(metadata: string): string {
  return `${createHash('sha256').update(metadata).digest('hex')}\n${metadata}`;
}

async function flush(path: string): Promise<void> {
  const file = await open(path);
  await file.sync().finally(() => file.close());
}

export class DiskFiles {
  private constructor(
    private readonly root: string,
    private readonly lock: FileHandle,
    /** The descriptor that has the lock on the directory. */
    readonly lockDescriptor: number,
  ) {}

  static async open(directory: string, inheritedLock?: number): Promise<DiskFiles> {
    // The directory itself may be a mount point that others use.
    const root = join(directory, 'ramreel');
    await mkdir(root, { recursive: true, mode: 0o700 });
    const stats = await lstat(root);
    if (!stats.isDirectory() || stats.uid !== process.geteuid?.())
      throw new DiskRefusal(`${root} is not a directory of this user`);
    const names = await readdir(root);
    if (names.length > 0 && !names.includes('format')) throw new DiskRefusal(`${root} exists and is not a disk tier`);
    const lock = await open(join(root, 'format'), constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o600);
    try {
      if (!addon().lockFile(inheritedLock ?? lock.fd)) throw new DiskRefusal('another ramreel is using it');
      const format = await lock.readFile('utf8');
      if (!FORMAT.startsWith(format)) throw new DiskRefusal('it has a format version that is unknown here');
      await chmod(root, 0o700);
      if (format !== FORMAT) await lock.write(FORMAT, 0).then(() => lock.sync());
    } catch (error) {
      await lock.close();
      throw error;
    }
    return new DiskFiles(root, lock, inheritedLock ?? lock.fd);
  }

  /** Yields every title on disk, and changes nothing. */
  async *list(): AsyncGenerator<ScannedTitle> {
    for (const uid of (await readdir(this.root)).filter((name) => UID.test(name))) {
      const folder = join(this.root, uid);
      const [names, text, { mtimeMs }] = await Promise.all([
        readdir(folder).catch(() => []),
        readFile(join(folder, METADATA_FILE), 'utf8').catch(() => ''),
        lstat(folder),
      ]);
      const metadata = text.slice(text.indexOf('\n') + 1);
      yield {
        uid,
        metadata: withChecksum(metadata) === text ? metadata : undefined,
        usedMs: mtimeMs,
        items: names.flatMap((name) => itemOf(name) ?? []),
        strays: names.filter((name) => name !== METADATA_FILE && !BLOCK_NAME.test(name)),
      };
    }
  }

  async writeMetadata(uid: string, metadata: string): Promise<void> {
    if ((await mkdir(join(this.root, uid), { recursive: true, mode: 0o700 })) !== undefined) await flush(this.root);
    await this.write(uid, METADATA_FILE, withChecksum(metadata));
  }

  writeBlock(uid: string, item: Item, image: Buffer): Promise<void> {
    return this.write(uid, nameOf(item), image);
  }

  readBlock(uid: string, item: Item): Promise<Buffer> {
    return readFile(join(this.root, uid, nameOf(item)));
  }

  removeBlock(uid: string, item: Item): Promise<void> {
    return this.remove(uid, nameOf(item));
  }

  remove(uid: string, name: string): Promise<void> {
    return rm(join(this.root, uid, name), { force: true });
  }

  /** The metadata is removed first, so that blocks left by a power cut cannot bring the title back. */
  async removeTitle(uid: string): Promise<void> {
    await rm(join(this.root, uid, METADATA_FILE), { force: true });
    await rm(join(this.root, uid), { recursive: true, force: true });
    await flush(this.root);
  }

  close(): Promise<void> {
    return this.lock.close();
  }

  /** Writes to a temporary file and renames it, so that a file has its name only once it is wholly on disk. */
  private async write(uid: string, name: string, content: string | Buffer): Promise<void> {
    const temporary = join(this.root, uid, 'draft');
    try {
      const file = await open(temporary, 'w', 0o600);
      await file
        .writeFile(content)
        .then(() => file.datasync())
        .finally(() => file.close());
      await rename(temporary, join(this.root, uid, name));
    } catch (error) {
      await rm(temporary, { force: true });
      throw error;
    }
  }
}
