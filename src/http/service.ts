import type { Packing, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Settings } from '../config/settings.js';
import type { Dataplane } from '../dataplane/dataplane.js';
import type { RestoreWire } from '../dataplane/wire.js';
import type { Channels } from '../multicast/channels.js';
import type { OpenPlayback } from '../playback/playback.js';
import type { Sessions } from '../playback/sessions.js';
import type { OpenerParts, TitleOpener } from '../rtsp/opener.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { AllowList } from './allow-list.js';
import { ChannelList } from './channel-list.js';
import { HttpConnections, type SavedConnection } from './connections.js';
import { Exporter } from './export.js';
import { RtspFeeds } from './rtsp-feeds.js';
import { SegmentCache } from './segment-cache.js';
import { HttpServer } from './server.js';
import { HttpViewers, type SavedViewers } from './viewers.js';

export interface ServiceParts {
  readonly dataplane: Dataplane;
  readonly opener: TitleOpener;
  readonly forOrigins: OpenerParts;
  readonly openPlayback: OpenPlayback;
  readonly sessions: Sessions;
  readonly channels: Channels;
  readonly settings: Settings;
  readonly telemetry: Telemetry;
  readonly proxy: boolean;
}

export interface SavedHttp {
  readonly viewers: SavedViewers;
  readonly connections: readonly SavedConnection[];
}

/** Puts together all that serves video as MPEG-TS: to viewers on HTTP, and to the operator as clips. */
export class HttpService {
  readonly connections: HttpConnections;
  readonly channelList: ChannelList;
  readonly exporter: Exporter;
  private readonly viewers: HttpViewers;

  constructor(scope: Scope, parts: ServiceParts) {
    const { dataplane, opener, forOrigins, openPlayback, sessions, channels, settings, telemetry } = parts;
    const { counters } = telemetry;
    const rtspFeeds = new RtspFeeds(scope, forOrigins, opener);
    const allowList = new AllowList(forOrigins.network, settings, parts.proxy);
    const forReaders = { engine: dataplane, openPlayback, history: forOrigins.history, rtspFeeds, channels, allowList };
    this.viewers = new HttpViewers(scope, {
      ...{ ...forReaders, sessions, settings, counters, liveEdges: new WeakMap() },
      segments: new SegmentCache(scope, dataplane.store, counters),
    });
    this.channelList = new ChannelList(scope, settings, telemetry.log);
    this.exporter = new Exporter(scope, { ...forReaders, opener });
    const server = new HttpServer(scope, {
      viewers: this.viewers,
      channelList: this.channelList,
      sessions,
      settings,
      telemetry,
    });
    this.connections = new HttpConnections(scope, dataplane, counters, (exchange) => server.answer(exchange));
  }

  get resting(): boolean {
    return this.viewers.resting;
  }

  save(packing: Packing): SavedHttp {
    return { viewers: this.viewers.save(packing), connections: this.connections.save(packing) };
  }

  restore({ viewers, connections }: SavedHttp, unpacking: Unpacking, wireOf: RestoreWire): void {
    this.viewers.restore(viewers, unpacking, wireOf);
    this.connections.restore(connections, unpacking);
  }
}
