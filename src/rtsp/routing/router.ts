/** How a viewer's request finds its origin: the one thing in which a gateway and a proxy differ. */
import type { Rule } from '../../config/rules.js';
import type { Target } from '../../dataplane/network.js';
import type { Channels } from '../../multicast/channels.js';
import type { Foreign } from '../../protocol/rtsp/framer.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import type { ClientConnection } from '../client/connection.js';
import type { Described } from '../description.js';
import type { ServerConnection } from '../server/connection.js';
import type { SavedTranslation } from './translation.js';

export const MAX_REDIRECTS = 5;

export type Tuner = Pick<Channels, 'allows' | 'tune'>;

/** One request on its way, in the origin's terms. */
export interface Call {
  readonly request: Request;
  readonly viewerUrl: string;
  readonly connection: ServerConnection;
  readonly origin: ClientConnection;
  readonly rule: Rule;
  /** The interface that the viewer is behind. A proxy leaves that to the address which the viewer connected to. */
  readonly lan?: string | undefined;
  /** For a multicast channel: waits until it is sending, and gives its description, or else the viewer's answer. */
  readonly tune?: () => Promise<Described | Response | undefined>;
  /** Answers the viewer, in the viewer's terms. */
  reply(response: Response, described?: Described): void;
}

/** Where a title is fetched from when no viewer is asking. */
export interface Location {
  readonly url: string;
  readonly target: Target;
  readonly rule: Rule;
}

export interface SavedRoutes {
  readonly translations: readonly SavedTranslation[];
  readonly nonce: string | undefined;
}

export interface Router {
  /** Returns false to turn the connection away. */
  onOpen(connection: ServerConnection): boolean;
  /** A response answers the request here, and no origin hears of it. */
  route(request: Request, connection: ServerConnection, tuner: Tuner): Call | Response;
  /** Returns the call to make instead, or undefined to pass the redirect on. */
  onRedirect(call: Call, url: string): Promise<Call | undefined>;
  /** Whether the connection's origin can be sent bytes that are not understood. */
  tunnels(protocol: Foreign['protocol'], connection: ServerConnection): boolean;
  /** Whether a viewer is told of an origin's failure by a status, and not by the same failure. */
  speaksForOrigin(connection: ServerConnection): boolean;
  locate(url: string): Promise<Location | undefined>;
  /** For a router that asks viewers for passwords. */
  readonly authenticator?: { key: Uint8Array };
  /** For a router that remembers something of each connection. */
  save?(connection: ServerConnection): SavedRoutes;
  restore?(connection: ServerConnection, saved: SavedRoutes): void;
}

export function redirectOf(response: Response): string | undefined {
  return response.status >= 300 && response.status < 400 ? response.get('Location') : undefined;
}
