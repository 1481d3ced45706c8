/** How a proxy's viewers reach multicast channels, as rtsp://PROXY/rtp/GROUP:PORT. The cache itself is their origin. */
import type { Scope } from '../../base/scope.js';
import { NO_RULE } from '../../config/rules.js';
import { ChannelError } from '../../multicast/channels.js';
import { formatGroup, type Group, parseGroupInPath } from '../../protocol/group.js';
import type { Request } from '../../protocol/rtsp/message.js';
import { StandIn } from '../client/stand-in.js';
import { Described } from '../description.js';
import type { ServerConnection } from '../server/connection.js';
import type { Call, Tuner } from './router.js';

/** The group that a path names, whether or not a track follows. */
export function groupAt(resource: string): Group | undefined {
  const [, text] = /^\/(?:rtp|udp)\/([^/?]+)/.exec(resource) ?? [];
  return text === undefined ? undefined : parseGroupInPath(text);
}

export function callToChannel(
  scope: Scope,
  tuner: Tuner,
  group: Group,
  request: Request,
  connection: ServerConnection,
): Call {
  const { address, port } = group;
  return {
    ...{ request, connection, viewerUrl: request.url, rule: NO_RULE },
    origin: connection.use(formatGroup(group), () => new StandIn(scope, { origin: { address, port } })),
    reply: (response) => connection.write(response),
    async tune() {
      try {
        const { identity } = await tuner.tune(group, connection.scope);
        // The tracks that are set up are added to the name again.
        return Described.remember({ ...identity, key: formatGroup(group) }, request.url);
      } catch (error) {
        if (!(error instanceof ChannelError)) throw error;
        connection.journal.note(`The channel cannot be had: ${error.message}.`);
        return request.reply(error.status).withBody(Buffer.from(`${error.message}\r\n`), 'text/plain');
      }
    },
  };
}
