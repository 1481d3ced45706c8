import { createServer } from 'node:net';
import { formatEndpoint } from '../base/endpoint.js';
import type { Listener } from '../dataplane/dataplane.js';
import { ControlSocket, transparentPlace } from '../dataplane/sockets.js';
import { withoutStartSignal } from '../base/error.js';
import { Interception, type InterceptionOptions, type InterceptionState } from '../intercept/interception.js';
import { interfacesOf } from '../intercept/layout.js';
import { MAX_TARGETS } from '../intercept/lease.js';
import { preflight } from '../intercept/preflight.js';
import type { ListenerPorts } from '../intercept/rules.js';
import { TransparentRouter } from '../rtsp/routing/transparent.js';
import type { Options } from '../config/options.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { Role } from './role.js';

async function onLoopback(
  ipv6: boolean,
  listen: (address: string) => Promise<number> | number,
): Promise<ListenerPorts> {
  return { v4: await listen('127.0.0.1'), v6: ipv6 ? await listen('::1') : undefined };
}

/** Logs each fault once, when it appears, and logs when the last has gone. */
function stateLogger(log: Telemetry['log']): (state: InterceptionState) => void {
  let known: readonly string[] = [];
  return ({ active, faults }) => {
    const effect = active ? 'video there is routed and not cached' : 'video is routed and nothing is cached';
    for (const { problem, remedy } of faults.filter((fault) => !known.includes(fault.problem)))
      log.warn(withoutStartSignal(`${problem}, so ${effect}. ${remedy}`));
    if (known.length > 0 && faults.length === 0) log.info('the self-test passes again, so video is intercepted');
    known = faults.map(({ problem }) => problem);
  };
}

export async function gatewayRole(options: Options, telemetry: Telemetry): Promise<Role> {
  const { log } = telemetry;
  const interfaces = interfacesOf(options);
  const { ipv6, warnings } = await preflight(interfaces);
  for (const warning of warnings) log.warn(warning);
  let interception: Interception | undefined;
  let { masquerade } = options;
  let terms: InterceptionOptions | undefined;
  const dsmccSockets = new Map<string, ControlSocket>();

  const apply: Role['apply'] = async ({ settings: { rules }, options: next }) => {
    masquerade = next.masquerade;
    for (const { url, addresses } of rules) {
      if (url && addresses.length === 0)
        log.warn(withoutStartSignal(`${url.host} has no address, so its rule is idle until a reload`));
    }
    const places = rules.flatMap(({ url, addresses }) =>
      url?.scheme === 'rtsp' ? addresses.map((address) => ({ address, port: url.port })) : [],
    );
    const leftOut = (await interception?.lease.setOrigins(places)) ?? [];
    if (leftOut[0])
      log.warn(
        { first: formatEndpoint(leftOut[0]), count: leftOut.length },
        `Only ${MAX_TARGETS} origin addresses on ports other than 554 can be intercepted. The rest are routed and not cached`,
      );
  };

  return {
    routerFor: (scope, network, settings) =>
      new TransparentRouter(scope, network, settings, {
        follow: async (viewer, origin) => interception?.lease.follow({ viewer, ...origin }),
        pathOf: (viewer, origin) => interception?.pathOf(viewer, origin),
      }),
    apply,
    interception: () => interception?.state,
    standAside: () => interception?.standAside(),
    close: () => interception?.remove(),
    save: () => new Map([...dsmccSockets].map(([address, { handle, port }]) => [address, { handle, port }])),
    saveInterception: (packing) => interception?.save(packing),
    abandon: () => interception?.abandon(),
    async open(entrances, undo, saved) {
      const rtsp = await onLoopback(ipv6, async (address) => {
        const server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => entrances.acceptRtsp(socket));
        const { port } = await entrances.listeners.open(`diverted ${address}`, server, () => transparentPlace(address));
        server.on('error', (error) => log.warn({ err: error }, 'cannot accept a connection'));
        undo.push(() => server.close());
        return port;
      });
      const dsmcc = await onLoopback(ipv6, (address) => {
        const { handle, port = 0 } = saved?.get(address) ?? {};
        const hear: Listener = (event) => (event.kind === 'datagram' ? entrances.acceptDsmcc(event) : undefined);
        const socket = new ControlSocket(entrances.engine, { address, port }, undefined, hear, handle);
        dsmccSockets.set(address, socket);
        undo.push(() => socket.close());
        return socket.port;
      });
      terms = {
        ...interfaces,
        listeners: { rtsp, dsmcc },
        masquerade: () => masquerade,
        onState: stateLogger(log),
        onRepaired: (what) => log.warn(`${what} was removed or changed from outside, and has been installed again.`),
        onRouted: (reason, viewer, origin) => telemetry.countRouting(reason, viewer.address, formatEndpoint(origin)),
        onTrafficClass: entrances.noteTrafficClass,
      };
      return `${interfaces.lans.join(' and ')} to ${interfaces.wans.join(' and ')}`;
    },
    async start(configuration, inherited) {
      if (!terms) throw new Error('the gateway has no listeners yet');
      interception = await (inherited?.saved
        ? Interception.restore(terms, inherited.saved, inherited.unpacking)
        : Interception.open(terms));
      if (!inherited?.saved) await interception.start();
      await apply(configuration);
    },
  };
}
