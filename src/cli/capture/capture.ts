/** `ramreel capture`. A session's ports are known only after its packets have named them, so frames wait to be judged. */
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SessionEntry } from '../../admin/views.js';
import type { Endpoint } from '../../dataplane/native.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import { readIp, readSegment, splitBurst, UDP, withPayload } from '../../protocol/capture/packet.js';
import { plainAddress } from '../../protocol/subnet.js';
import { type AdminOptions, ask } from '../admin/client.js';
import { CommandError } from '../failure.js';
import { formatBytes } from '../format.js';
import { causeOf } from '../text-file.js';
import { type Frame, tap } from './libpcap.js';

const POLL_MS = 200;
/** From a viewer's first packet to the answer to its SETUP. */
const WAIT_MS = 10_000;
const MAX_WAITING_BYTES = 64 << 20;
const DEFAULT_SIZE_BYTES = 2 ** 30;

export interface CaptureOptions extends AdminOptions {
  readonly write: string;
  readonly seconds: number;
  readonly size?: number;
}

class Sieve {
  readonly endpoints = new Set<string>();
  packets = 0;
  bytes = 0;
  private readonly waiting: (Frame & { readonly atMs: number })[] = [];
  private waitingBytes = 0;
  /** A later fragment has no ports, and goes with its first. */
  private lastFragmented = '';

  constructor(private readonly fd: number) {}

  begin(link: number): void {
    writeFileSync(this.fd, new Uint8Array(Uint32Array.of(0xa1b2_c3d4, 0x0004_0002, 0, 0, 1 << 18, link).buffer));
  }

  take({ link, header, bytes }: Frame): void {
    this.waiting.push({ link, header: Buffer.from(header), bytes: Buffer.from(bytes), atMs: performance.now() });
    this.waitingBytes += bytes.length;
  }

  /** Judges the frames that have waited that long. */
  sift(waitMs: number): void {
    const due = this.waiting.findIndex(
      ({ atMs }) => performance.now() - atMs < waitMs && this.waitingBytes < MAX_WAITING_BYTES,
    );
    for (const frame of this.waiting.splice(0, due < 0 ? Infinity : due)) {
      this.waitingBytes -= frame.bytes.length;
      for (const bytes of this.kept(frame)) {
        const lengths = new Uint8Array(Uint32Array.of(bytes.length, bytes.length).buffer);
        writeFileSync(this.fd, Buffer.concat([frame.header.subarray(0, 8), lengths, bytes]));
        this.packets++;
        this.bytes += bytes.length;
      }
    }
  }

  private kept({ bytes, link }: Frame): Buffer[] {
    const ip = readIp(bytes, link);
    if (!ip) return [];
    const [segment, datagram] = [readSegment(ip), `${ip.from} ${ip.to} ${ip.fragment?.id ?? ''}`];
    if (!segment) return datagram === this.lastFragmented ? [bytes] : [];
    if (![segment.from, segment.to].some((end) => this.endpoints.has(formatEndpoint(end)))) return [];
    if (ip.fragment) this.lastFragmented = datagram;
    const parts = ip.protocol === UDP && !ip.fragment ? splitBurst(segment.payload) : [];
    return parts.length > 1 ? parts.map((part) => withPayload(bytes, ip, part)) : [bytes];
  }
}

function endpointsOf(options: AdminOptions, id: number): Promise<Endpoint[]> {
  return ask<Endpoint[]>(options, `/v1/endpoints?session=${id}`);
}

/** Returns the hosts to listen for, and a way to learn the session's id. */
async function choose(name: string, options: AdminOptions): Promise<[string[], () => Promise<number | undefined>]> {
  if (/^\d+$/.test(name)) {
    const hosts = (await endpointsOf(options, Number(name))).map(({ address }) => address);
    return [[...new Set(hosts)], () => Promise.resolve(Number(name))];
  }
  const address = plainAddress(name);
  if (address === undefined) throw new CommandError('usage', "give a session's id, or a viewer's IP address.");
  const prefix = formatEndpoint({ address, port: 0 }).slice(0, -1);
  const sessions = (): Promise<SessionEntry[]> => ask<SessionEntry[]>(options, '/v1/sessions');
  const last = (await sessions()).at(-1)?.id ?? 0;
  return [
    [address],
    async () => (await sessions()).find(({ id, viewer }) => id > last && viewer.startsWith(prefix))?.id,
  ];
}

function create(path: string): number {
  try {
    return openSync(path, 'wx', 0o600);
  } catch (cause) {
    throw new Error(`cannot write ${path}: ${causeOf(cause)}.`, { cause });
  }
}

export async function capture(name: string, options: CaptureOptions): Promise<void> {
  const [hosts, findSession] = await choose(name, options);
  const source = tap(hosts.map((host) => `host ${host}`).join(' or '), (frame) => sieve.take(frame));
  const fd = create(options.write);
  const sieve = new Sieve(fd);
  sieve.begin(source.link);
  console.error(`capturing ${hosts.join(' and ')}`);

  let endMs = performance.now() + 1000 * options.seconds;
  const stopSoon = (): number => (endMs = Math.min(endMs, performance.now() + POLL_MS));
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, stopSoon);
  let session: number | undefined;
  while (performance.now() < endMs && sieve.bytes < (options.size ?? DEFAULT_SIZE_BYTES)) {
    try {
      session ??= await findSession();
      for (const end of session === undefined ? [] : await endpointsOf(options, session))
        sieve.endpoints.add(formatEndpoint(end));
    } catch {
      // The session has ended, or the daemon has.
      stopSoon();
    }
    sieve.sift(session === undefined ? WAIT_MS : 4 * POLL_MS);
    await sleep(POLL_MS);
  }
  const missedPackets = source.close();
  sieve.sift(0);
  closeSync(fd);
  if (session === undefined) throw new Error(`no session began from ${name}.`);
  const { packets, bytes } = sieve;
  const summary = `session ${session}: ${packets} packets, ${formatBytes(bytes)}, in ${options.write}; ${missedPackets} missed`;
  console.log(options.json ? JSON.stringify({ session, packets, bytes, missedPackets }) : summary);
}
