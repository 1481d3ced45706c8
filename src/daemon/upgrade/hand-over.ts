/** The old process's side of an upgrade. Until the new one says that it takes over, every step can be taken back. */
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Upgraded } from '../../admin/routes.js';
import { messageOf, OperatorError } from '../../base/error.js';
import { Packing } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import type { Options } from '../../config/options.js';
import type { Dataplane } from '../../dataplane/dataplane.js';
import type { Listeners } from '../../dataplane/listeners.js';
import { addon } from '../../dataplane/native.js';
import type { Role } from '../role.js';
import { notify } from '../systemd.js';
import { Channel, CHANNEL_VARIABLE, decode, HANDOVER_VERSION } from './channel.js';
import { type Plane, savePlane } from './state.js';

/** How long the new process may take to load its code and map the store. Viewers notice nothing meanwhile. */
const PREPARE_SECONDS = 60;
/** How long the requests that are under way may take to be answered. */
const SETTLE_MS = 1500;
const SETTLE_POLL_MS = 5;
const FLUSH_MS = 2000;
/** How long the new process may take to restore the sessions. Media flows meanwhile, but requests wait. */
const [RESTORE_SECONDS, RESTORE_SECONDS_EACH] = [5, 0.002];
/** How long media may stand still before this process sends it again itself. */
const [SWITCH_SECONDS, SWITCH_SECONDS_EACH] = [1, 0.0002];
const SERVE_SECONDS = 60;
const CHANNEL_DESCRIPTOR = 3;

export interface Incumbent {
  readonly options: Options;
  readonly scope: Scope;
  readonly dataplane: Dataplane;
  readonly plane: Plane;
  readonly listeners: Listeners;
  readonly role: Role;
  clusterLease(): string | undefined;
}

function objectionTo({ options, plane }: Incumbent): string | undefined {
  if (plane.sessions.draining) return 'the daemon is draining';
  if (options.io === 'xdp') return 'the sockets of --io xdp cannot be handed over. Restart the daemon instead';
  return process.pid === 1 ? 'the daemon is process 1, so its container would end with it' : undefined;
}

export class HandOver {
  /** The state has been saved, and must not change. */
  frozen = false;
  /** The new process, once the streams are its own. */
  heir: ChildProcess | undefined;

  constructor(private readonly incumbent: Incumbent) {}

  async run(): Promise<Upgraded> {
    const objection = objectionTo(this.incumbent);
    if (objection) throw new OperatorError(objection);
    const [channel, child] = this.startSuccessor();
    const packing = new Packing();
    try {
      const counts = await this.offer(channel, child, packing).catch((cause: unknown) => {
        child.kill('SIGKILL');
        packing.rollBack();
        this.frozen = false;
        throw new OperatorError(
          `the new process has not taken over: ${causeOf(cause)}.\nThe old one carries on with every stream`,
          { cause },
        );
      });
      const { version } = await channel.receive('serving', SERVE_SECONDS).catch((cause: unknown) => {
        // One that hangs would keep its viewers waiting.
        child.kill('SIGKILL');
        throw new OperatorError(
          `the new process has failed after it took over: ${causeOf(cause)}.\nStart ramreel again`,
          { cause },
        );
      });
      return { pid: child.pid ?? 0, version, ...counts };
    } finally {
      channel.close();
    }
  }

  /** The command line is this process's own, whose script is by now the installed version. */
  private startSuccessor(): [Channel, ChildProcess] {
    const [near, far] = addon().socketPair();
    try {
      const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
        stdio: ['ignore', 'inherit', 'inherit', far],
        env: { ...process.env, [CHANNEL_VARIABLE]: String(CHANNEL_DESCRIPTOR) },
      });
      // A failure to start shows as the end of the channel.
      return [new Channel(near), child.on('error', () => undefined)];
    } finally {
      closeSync(far);
    }
  }

  private async offer(
    channel: Channel,
    child: ChildProcess,
    packing: Packing,
  ): Promise<Omit<Upgraded, 'pid' | 'version'>> {
    const { options, dataplane, plane, listeners, role } = this.incumbent;
    const { store, memory, disk, admin } = options;
    channel.send('offer', { version: HANDOVER_VERSION, shared: { store, memory, disk, admin } }, [
      dataplane.native.storeDescriptor(),
    ]);
    await channel.receive('prepared', PREPARE_SECONDS);
    const objection = objectionTo(this.incumbent);
    if (objection) throw new Error(objection);

    await this.freeze(packing);
    const tier = plane.cache.accounting.disk;
    const saved = {
      plane: savePlane(plane, dataplane, packing),
      listeners: listeners.save(packing),
      role: role.save?.(),
      diskLock: tier && packing.descriptor(tier.lockDescriptor),
      clusterLease: this.incumbent.clusterLease(),
    };
    const keptSessions = saved.plane.sessions.numbers.length;
    const closedSessions = plane.sessions.all.size - keptSessions;
    if (tier) await Promise.race([tier.flush(), sleep(FLUSH_MS)]);
    channel.send('state', { saved, descriptorCount: 2 * dataplane.openHandles }, packing.descriptors);
    // A title or a block on disk is about a tenth of the work that a socket or a cursor is.
    const count = dataplane.openHandles + (plane.cache.catalogue.titles.size + (tier?.blocks ?? 0)) / 10;
    await channel.receive('restored', RESTORE_SECONDS + RESTORE_SECONDS_EACH * count);

    this.switchOver(channel, child, packing);
    return { keptSessions, closedSessions };
  }

  /** Takes no new work, lets the work in hand end, and then stops the control plane. The engine goes on sending. */
  private async freeze(packing: Packing): Promise<void> {
    const { scope, dataplane, plane, listeners } = this.incumbent;
    const hold = (held: boolean): void => {
      plane.rtsp.holdRequests(held);
      plane.http.connections.holdRequests(held);
      scope.holdTicks(held);
    };
    packing.onRollback(() => {
      hold(false);
      listeners.resume();
      dataplane.gate.open();
    });
    listeners.pause();
    hold(true);
    const endMs = performance.now() + SETTLE_MS;
    do {
      await sleep(SETTLE_POLL_MS);
      // An event for something that has just been released would find no listener in the new process.
      dataplane.deliver();
    } while (!(plane.rtsp.resting && plane.dsmcc.resting && plane.http.resting) && performance.now() < endMs);
    // Nothing is evicted until the new process serves, so the fills need some room in hand.
    plane.cache.evictor.admit(plane.cache.evictor.fillingTracks);
    dataplane.gate.shut();
    this.frozen = true;
  }

  /** Media stands still from here until the new process sends. This blocks, so that nothing else touches the store. */
  private switchOver(channel: Channel, child: ChildProcess, packing: Packing): void {
    const { dataplane, role } = this.incumbent;
    const seconds = SWITCH_SECONDS + SWITCH_SECONDS_EACH * dataplane.openHandles;
    const last = new Packing();
    channel.send('interception', { saved: role.saveInterception?.(last) }, last.descriptors, seconds);
    packing.onRollback(() => dataplane.native.resume());
    channel.sendParcel(dataplane.native.suspend(), seconds);
    // Two processes must never send at once. If it has not spoken by the time that it is dead, it has changed nothing.
    const late = !channel.arrives(seconds) && child.kill('SIGKILL');
    try {
      decode('taking-over', channel.receiveParcel(seconds));
    } catch (cause) {
      throw late ? new Error(`it has not answered for ${Math.round(seconds)} s`, { cause }) : cause;
    }

    this.heir = child;
    notify(`MAINPID=${child.pid ?? 0}`);
    dataplane.close();
    role.abandon?.();
  }
}

function causeOf(error: unknown): string {
  return messageOf(error).replace('the other process', 'it').replace(/\.$/, '');
}
