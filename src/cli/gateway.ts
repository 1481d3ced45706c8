/** `ramreel gateway`: puts the parts together, runs until a signal, and takes them apart in the opposite order. */
import type { AddressInfo } from 'node:net';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { destination, type Logger, pino } from 'pino';
import { serveAdmin } from '../admin/server.js';
import { Dataplane } from '../dataplane/dataplane.js';
import { addon } from '../dataplane/native.js';
import { ControlSocket, listenTransparently } from '../dataplane/sockets.js';
import { GatewayError, withoutStartSignal } from '../gateway/error.js';
import { Interception } from '../gateway/interception.js';
import { preflight } from '../gateway/preflight.js';
import type { ListenerPorts } from '../gateway/rules.js';
import { DsmccService } from '../session/dsmcc/service.js';
import { Gateway } from '../session/gateway.js';
import { RtspService } from '../session/rtsp/service.js';
import type { Settings } from '../session/settings.js';
import { formatBytes } from './format.js';
import type { GatewayOptions } from './options.js';

/** How long origins get to acknowledge the end of their sessions. */
const FAREWELL_MS = 1000;

type Undo = () => unknown;

function settingsOf(options: GatewayOptions): Settings {
  return {
    maxAgeSeconds: options.maxAge,
    prefetchSeconds: options.prefetch,
    fastStartSeconds: options.fastStart,
    bareFastStartSeconds: options.bareFastStart,
    fastStartFactor: options.fastStartFactor,
    liveWindowSeconds: options.liveWindow,
    keepSeconds: options.keep,
    shareWindowSeconds: options.shareWindow,
  };
}

function openDataplane({ store, memory, io }: GatewayOptions, onError: (error: unknown) => void): Dataplane {
  if (io === 'xdp') throw new GatewayError('this version has no xdp port.\nUse --io packet, or leave --io out.');
  addon();
  try {
    return new Dataplane({ storePath: store, storeBytes: memory, packetPort: io !== 'socket' }, onError);
  } catch (cause) {
    const detail = cause instanceof Error ? cause.message : String(cause);
    if (/packet socket|virtio/.test(detail)) throw new GatewayError(`cannot ${detail}.\nUse --io socket.`, { cause });
    const advice = /space|memory|too large/i.test(detail)
      ? `Lower --memory, enlarge ${dirname(store)}, or put --store on a larger tmpfs.`
      : 'Choose another file with --store.';
    throw new GatewayError(`cannot make a store of ${formatBytes(memory)} in ${store}: ${detail}.\n${advice}`, {
      cause,
    });
  }
}

async function onLoopback(
  ipv6: boolean,
  listen: (address: string) => Promise<number> | number,
): Promise<ListenerPorts> {
  return { v4: await listen('127.0.0.1'), v6: ipv6 ? await listen('::1') : undefined };
}

/** Pushes onto `undo` how to take back each step, so that a start that fails halfway leaves nothing. */
async function start(options: GatewayOptions, version: string, log: Logger, undo: Undo[]): Promise<void> {
  const { lan, wan } = options;
  const { ipv6, warnings } = await preflight({ lan, wan });
  for (const warning of warnings) log.warn(withoutStartSignal(warning));

  const dataplane = openDataplane(options, (error) => gateway.report(error));
  undo.push(() => dataplane.close());
  const gateway = new Gateway(dataplane, settingsOf(options), log);
  const [rtspService, dsmccService] = [new RtspService(gateway), new DsmccService(gateway)];

  // The rules must outlast the sessions, or the origins' last answers would not come back.
  const rules: Interception[] = [];
  undo.push(() => rules[0]?.remove());
  undo.push(async () => {
    await Promise.race([gateway.close(), sleep(FAREWELL_MS)]);
    rtspService.close();
  });

  const port = options.io === 'socket' ? 'socket' : 'packet';
  const admin = await serveAdmin(options.admin, gateway, { version, port });
  undo.push(() => admin.close().closeAllConnections());

  const rtsp = await onLoopback(ipv6, async (address) => {
    const server = await listenTransparently(address, (socket) => gateway.guard(() => rtspService.accept(socket)));
    server.on('error', (error) => log.warn({ err: error }, 'cannot accept a connection'));
    undo.push(() => server.close());
    return (server.address() as AddressInfo).port;
  });
  const dsmcc = await onLoopback(ipv6, (address) => {
    const socket = new ControlSocket(dataplane, { address, port: 0 }, undefined, (event) => {
      if (event.kind === 'datagram') dsmccService.onDatagram(event);
    });
    undo.push(() => socket.close());
    return socket.port;
  });
  const onError = (error: Error): void => log.warn(error.message);
  rules.push(await Interception.install({ lan, wan, listeners: { rtsp, dsmcc }, onError }));
  console.log(`ramreel ready: ${lan} to ${wan}, ${formatBytes(options.memory)} of store, ${port} port`);
}

export async function runGateway(options: GatewayOptions, version: string): Promise<void> {
  const log = pino({ base: undefined }, destination({ fd: process.stderr.fd, sync: true }));
  const signalled = new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, resolve);
  });
  const undo: Undo[] = [];
  try {
    await start(options, version, log, undo);
    await signalled;
  } finally {
    for (const step of undo.toReversed()) {
      try {
        await step();
      } catch (error) {
        log.error({ err: error }, 'cannot clean up');
      }
    }
  }
}
