/** All of the control plane's state that passes to the next process, in the order in which it is saved and restored. */
import type { Fields, Packing, Unpacking } from '../../base/handover.js';
import { restoreCache, saveCache, type SavedCache } from '../../cache/handover.js';
import type { Dataplane } from '../../dataplane/dataplane.js';
import type { SavedListeners } from '../../dataplane/listeners.js';
import { SocketWire } from '../../dataplane/socket-wire.js';
import type { RestoreWire } from '../../dataplane/wire.js';
import type { SavedDsmccServer } from '../../dsmcc/server.js';
import type { HttpService, SavedHttp } from '../../http/service.js';
import type { SavedChannels } from '../../multicast/channels.js';
import type { SavedScheduler } from '../../playback/fill-scheduler.js';
import { fillIds } from '../../playback/fill.js';
import type { SavedSessions } from '../../playback/sessions.js';
import type { SavedRtspServer } from '../../rtsp/server/server.js';
import type { ControlPlane } from '../control-plane.js';
import type { SavedRole } from '../role.js';

export interface SavedPlane {
  readonly cache: SavedCache;
  readonly history: Fields;
  readonly rtsp: SavedRtspServer;
  readonly dsmcc: SavedDsmccServer;
  readonly http: SavedHttp;
  readonly channels: SavedChannels;
  readonly schedulers: readonly SavedScheduler[];
  readonly sessions: SavedSessions;
  readonly lastFillId: number;
  readonly lastHandle: number;
}

export type Plane = ControlPlane & { readonly http: HttpService };

export interface SavedDaemon {
  readonly plane: SavedPlane;
  readonly listeners: SavedListeners;
  readonly role: SavedRole | undefined;
  readonly diskLock: number | undefined;
  readonly clusterLease: string | undefined;
}

export function savePlane(plane: Plane, { lastHandle }: Dataplane, packing: Packing): SavedPlane {
  const saved = {
    cache: saveCache(plane.cache, packing),
    history: plane.history.save(),
    rtsp: plane.rtsp.save(packing),
    dsmcc: plane.dsmcc.save(packing),
    http: plane.http.save(packing),
    channels: plane.channels.save(packing),
    schedulers: plane.schedulers.save(packing),
    sessions: plane.sessions.save(packing),
    lastFillId: fillIds.last,
    lastHandle,
  };
  packing.finish();
  return saved;
}

export function restorePlane(plane: Plane, dataplane: Dataplane, saved: SavedPlane, unpacking: Unpacking): void {
  restoreCache(plane.cache, saved.cache, unpacking);
  Object.assign(plane.history, saved.history);
  const wireOf: RestoreWire = (wire) => SocketWire.restore(dataplane, wire, unpacking);
  plane.rtsp.restore(saved.rtsp, unpacking, wireOf);
  plane.dsmcc.restore(saved.dsmcc, unpacking);
  plane.http.restore(saved.http, unpacking, wireOf);
  plane.channels.restore(saved.channels, unpacking);
  plane.schedulers.restore(saved.schedulers, unpacking);
  unpacking.finish();
  plane.sessions.restore(saved.sessions, unpacking);
  fillIds.last = saved.lastFillId;
  dataplane.lastHandle = saved.lastHandle;
}
