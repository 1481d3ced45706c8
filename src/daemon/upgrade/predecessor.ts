/** The new process's side of an upgrade. Until `takeOver`, it writes nothing to the store and reads from no socket. */
import { closeSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, OperatorError } from '../../base/error.js';
import { type Arrival, Unpacking } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import { type Options, spell } from '../../config/options.js';
import type { Dataplane } from '../../dataplane/dataplane.js';
import { addon } from '../../dataplane/native.js';
import type { SavedInterception } from '../../intercept/interception.js';
import { Channel, CHANNEL_VARIABLE, decode, HANDOVER_VERSION, SHARED_SETTINGS } from './channel.js';
import type { SavedDaemon } from './state.js';

/** The old process keeps the deadlines, and ends this one if it misses them. This is for an old one that hangs. */
const PATIENCE_SECONDS = 120;

/** With threads running, the kernel takes some 20 ms each time that it doubles the table of descriptors. */
function makeRoomFor(descriptors: number): void {
  try {
    closeSync(addon().duplicate(process.stderr.fd, descriptors));
  } catch {
    // That is past the limit on open files, and the count was only a guess.
  }
}

/** The old process, as the new one sees it. */
export class Predecessor {
  tookOver = false;

  private constructor(private readonly channel: Channel) {}

  /** Undefined unless this process has been started by `ramreel upgrade`. */
  static find(): Predecessor | undefined {
    const socket = process.env[CHANNEL_VARIABLE];
    return socket === undefined ? undefined : new Predecessor(new Channel(Number(socket)));
  }

  /** Returns the descriptor of the store's file. Throws if this process cannot take over with these settings. */
  acceptOffer(options: Options): number {
    const offer = decode('offer', this.channel.receiveParcel(PATIENCE_SECONDS));
    if (!(offer.version >= 1 && offer.version <= HANDOVER_VERSION))
      throw new OperatorError(`the running daemon's state has format version ${offer.version}, which is unknown here`);
    const changed = SHARED_SETTINGS.filter((name) => !isDeepStrictEqual(offer.shared[name], options[name])).map(spell);
    if (options.io === 'xdp') throw new OperatorError('a change to --io xdp needs a stop and a start');
    if (changed.length > 0) throw new OperatorError(`a change of ${changed.join(' and ')} needs a stop and a start`);
    return offer.descriptors[0] ?? -1;
  }

  /** From here on the old process answers no requests, so all that is slow should have been done. */
  receiveState(): Arrival<SavedDaemon> {
    this.channel.send('prepared', {});
    const { saved, descriptors, descriptorCount } = decode('state', this.channel.receiveParcel(PATIENCE_SECONDS));
    makeRoomFor(descriptors.length + descriptorCount + 256);
    return { saved, unpacking: new Unpacking(descriptors) };
  }

  /** Starts the engine where the old one has stopped, and then the control plane. */
  takeOver(scope: Scope, dataplane: Dataplane, unpacking: Unpacking): Arrival<SavedInterception | undefined> {
    const { channel } = this;
    channel.send('restored', {});
    const interception = decode('interception', channel.receiveParcel(PATIENCE_SECONDS));
    const { bytes, descriptors } = channel.receiveParcel(PATIENCE_SECONDS);
    const handles = dataplane.native.load(bytes, descriptors);
    this.tell(() => channel.send('taking-over', {}));
    dataplane.native.resume();
    this.tookOver = true;

    dataplane.releaseUnclaimed(handles);
    for (const start of unpacking.takeStarts()) scope.guard(start);
    dataplane.gate.open();
    dataplane.deliver();
    return { saved: interception.saved, unpacking: new Unpacking(interception.descriptors) };
  }

  tellOfServing(version: string): void {
    this.tell(() => this.channel.send('serving', { version }));
    this.channel.close();
  }

  tellOfFailure(error: unknown): void {
    this.tell(() => this.channel.send('failed', { why: messageOf(error) }));
  }

  /** If the old process has died after it sent its state, the streams are this one's all the same. */
  private tell(send: () => void): void {
    try {
      send();
    } catch {
      // Nobody is left to hear it.
    }
  }
}
