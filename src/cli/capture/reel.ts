import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Recording } from '../../session/import/recording.js';

const MAX_REELS = 10_000;
const BUFFER_BYTES = 64 << 10;

/** The packets of one play, kept in a file until the whole capture has been read. */
export class Reel {
  /** Says what it is, or throws why it cannot be used. */
  describe: () => Recording = () => {
    throw new Error('the origin did not accept it');
  };
  private readonly unwritten: Buffer[] = [];
  private unwrittenBytes = 0;

  constructor(
    readonly path: string,
    /** Fit to show. */
    readonly url: string,
    /** It holds frames, and not a bare stream. */
    readonly framed: boolean,
  ) {}

  add(bytes: Buffer): void {
    this.unwritten.push(Buffer.from(bytes));
    if ((this.unwrittenBytes += bytes.length) >= BUFFER_BYTES) this.flush();
  }

  flush(): void {
    appendFileSync(this.path, Buffer.concat(this.unwritten.splice(0)));
    this.unwrittenBytes = 0;
  }
}

export class Reels {
  readonly all: Reel[] = [];

  constructor(private readonly directory: string) {}

  open(url: string, framed: boolean): Reel {
    if (this.all.length === MAX_REELS) throw new Error(`it has over ${MAX_REELS} plays. Cut it up with editcap`);
    const reel = new Reel(join(this.directory, String(this.all.length)), url, framed);
    this.all.push(reel);
    return reel;
  }
}
