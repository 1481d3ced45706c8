/**
 * What the old process and the new one say to each other. The channel is a socket pair that the old one makes for its
 * own child, so nobody else can take part.
 */
import { closeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { deserialize, serialize } from 'node:v8';
import type { Options } from '../../config/options.js';
import { addon, type Parcel } from '../../dataplane/native.js';
import type { SavedInterception } from '../../intercept/interception.js';
import type { SavedDaemon } from './state.js';

/** Of the messages below, and of all the saved state in them. docs/upgrades.md says how to change it. */
export const HANDOVER_VERSION = 2;

/** Tells the new process which of its descriptors is the channel. */
export const CHANNEL_VARIABLE = 'RAMREEL_HANDOVER';

/** The settings that the two processes must agree on, because they share what these name. */
export const SHARED_SETTINGS = ['store', 'memory', 'disk', 'admin'] as const;

const POLL_MS = 2;
/** Once a message has begun, the rest follows at the speed of a copy. */
const MESSAGE_SECONDS = 5;

/** In the order in which they are sent. Between `interception` and `taking-over` the engine's own state is sent. */
interface Messages {
  /** From the old process, with the store's file. */
  offer: { version: number; shared: Pick<Options, (typeof SHARED_SETTINGS)[number]> };
  prepared: object;
  /** From the old process. `descriptorCount` is about how many the engine's state will bring. */
  state: { saved: SavedDaemon; descriptorCount: number };
  restored: object;
  /** From the old process. */
  interception: { saved: SavedInterception | undefined };
  /** The new process says this before it changes or sends anything. Until then the old one can carry on. */
  'taking-over': object;
  serving: { version: string };
  /** The new process may say this in place of any other. */
  failed: { why: string };
}

export type Received<Kind extends keyof Messages> = Messages[Kind] & Pick<Parcel, 'descriptors'>;

export function decode<Kind extends keyof Messages>(wanted: Kind, { bytes, descriptors }: Parcel): Received<Kind> {
  const { kind, body } = deserialize(bytes) as { kind: keyof Messages; body: Messages[Kind] };
  if (kind === 'failed') throw new Error((body as Messages['failed']).why);
  if (kind !== wanted) throw new Error(`the other process said "${kind}" where "${wanted}" was due`);
  return { ...body, descriptors };
}

export class Channel {
  constructor(private readonly socket: number) {}

  send<Kind extends keyof Messages>(
    kind: Kind,
    body: Messages[Kind],
    descriptors: readonly number[] = [],
    seconds = MESSAGE_SECONDS,
  ): void {
    this.sendParcel({ bytes: serialize({ kind, body }), descriptors }, seconds);
  }

  sendParcel({ bytes, descriptors }: Parcel, seconds: number): void {
    addon().sendParcel(this.socket, bytes, descriptors, seconds);
  }

  /** These two block the event loop. The end of the channel counts as an arrival too. */
  arrives(seconds: number): boolean {
    return addon().parcelArrives(this.socket, seconds);
  }

  receiveParcel(seconds: number): Parcel {
    return addon().receiveParcel(this.socket, seconds);
  }

  /** Lets the event loop run while it waits. */
  async receive<Kind extends keyof Messages>(kind: Kind, seconds: number): Promise<Received<Kind>> {
    const endMs = performance.now() + 1000 * seconds;
    while (!this.arrives(0)) {
      if (performance.now() > endMs) throw new Error(`it has not answered for ${Math.round(seconds)} s`);
      await sleep(POLL_MS);
    }
    return decode(kind, this.receiveParcel(MESSAGE_SECONDS));
  }

  close(): void {
    closeSync(this.socket);
  }
}
