import type { Socket } from 'node:net';
import type { Arrival, Packing } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Configuration } from '../config/load.js';
import type { Settings } from '../config/settings.js';
import type { Engine } from '../dataplane/dataplane.js';
import type { Listeners } from '../dataplane/listeners.js';
import type { Datagram } from '../dataplane/native.js';
import type { Network, SystemNetwork } from '../dataplane/network.js';
import type { InterceptionState, SavedInterception } from '../intercept/interception.js';
import type { Router } from '../rtsp/routing/router.js';

/** Takes back one step of the start. */
export type Undo = () => unknown;

/** Where a role hands in what viewers send. */
export interface Entrances {
  readonly engine: Engine;
  readonly listeners: Listeners;
  acceptRtsp(socket: Socket): void;
  acceptDsmcc(datagram: Datagram): void;
  noteTrafficClass: SystemNetwork['noteTrafficClass'];
}

/** A gateway's sockets for DSM-CC, by address. */
export type SavedRole = ReadonlyMap<string, { readonly handle: number; readonly port: number }>;

/** What makes the daemon a gateway or a proxy. Making one checks that it can work, and changes nothing. */
export interface Role {
  routerFor(scope: Scope, network: Network, settings: Settings): Router;
  /** Opens the sockets at which viewers come, or takes those that were `saved`, and says where they are. */
  open(entrances: Entrances, undo: Undo[], saved?: SavedRole): Promise<string>;
  /** Starts to bring viewers to those sockets. */
  start?(configuration: Configuration, inherited?: Arrival<SavedInterception | undefined>): Promise<void>;
  save?(): SavedRole;
  /** New flows are admitted until the last moment of a hand-over, so this is saved apart. */
  saveInterception?(packing: Packing): SavedInterception | undefined;
  /** Another process has taken over. */
  abandon?(): void;
  /** Takes new settings, or throws and keeps the old. */
  apply(configuration: Configuration): Promise<void>;
  /** What a gateway's last self-test has found. */
  interception?(): InterceptionState | undefined;
  /** From now on new viewers go to their origins, if they have a way there. */
  standAside?(): Promise<void> | undefined;
  /** Runs when the sessions have ended. */
  close(): unknown;
}
