import type { Scope } from '../base/scope.js';
import type { Cache } from '../cache/cache.js';
import type { Broker } from '../cluster/broker.js';
import type { PeerClient } from '../cluster/peer-client.js';
import type { Settings } from '../config/settings.js';
import type { Dataplane } from '../dataplane/dataplane.js';
import type { Exporter } from '../http/export.js';
import type { InterceptionState } from '../intercept/interception.js';
import type { Channels } from '../multicast/channels.js';
import type { FillSchedulers } from '../playback/fill-schedulers.js';
import type { OriginHistory } from '../playback/origin-history.js';
import type { Sessions } from '../playback/sessions.js';
import type { Source } from '../playback/source.js';
import type { Router } from '../rtsp/routing/router.js';
import type { Warmer } from '../rtsp/warm.js';
import type { Telemetry } from '../telemetry/telemetry.js';

/** This node's ties to its cluster. Both are unset while it is alone, and only a proxy has a broker. */
export interface Membership {
  peers?: PeerClient;
  broker?: Broker;
}

/** The parts of the daemon that the admin routes show or act on. Each view and action names the few that it uses. */
export interface Parts {
  readonly scope: Scope;
  readonly dataplane: Dataplane;
  readonly cache: Cache;
  readonly schedulers: FillSchedulers;
  readonly channels: Pick<Channels, 'viewOf' | 'views'>;
  readonly history: OriginHistory;
  readonly sessions: Sessions;
  readonly upstreams: ReadonlySet<Source>;
  readonly settings: Settings;
  readonly telemetry: Telemetry;
  readonly router: Router;
  readonly warmer: Warmer;
  readonly exporter: Exporter;
  readonly cluster: Membership;
  /** Undefined for a proxy. */
  readonly interception: () => InterceptionState | undefined;
}
