import { mkdir, mkdtemp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Daemon, ramreelCommand } from './daemon.js';
import { type FfmpegTransport, playWithFfmpeg, type Screening } from './media/ffmpeg.js';
import { type Family, HOSTS_PER_SIDE, LAN, rtspUrl, WAN } from './network/addresses.js';
import { Capture } from './network/capture.js';
import { HOST_DEVICE, LAN_DEVICE, Network, type NetworkOptions, WAN_DEVICE } from './network/network.js';
import { type GstreamerOptions, GstreamerOrigin, type Titles } from './origin/gstreamer.js';
import type { Programme } from './origin/programme.js';
import { ScriptedOrigin } from './origin/scripted.js';
import type { Outcome } from './program.js';
import type { Credentials } from './rtsp/credentials.js';
import { makeScratch, type Scratch } from './scratch.js';
import type { Manner } from './viewer/session.js';
import { Viewer } from './viewer/viewer.js';
import { HttpViewer } from './viewer/http.js';

/** Flags of the daemon, by name without the dashes. A switch has an empty value, and a list repeats its flag. */
export type Flags = Record<string, string | number | string[]>;

const PROXY_PORT = 8554;
export const HTTP_PORT = 8088;
/** Flags with which a daemon serves the lab's origins and any multicast group over HTTP. */
export const SERVING_HTTP: Flags = {
  http: `[::]:${HTTP_PORT}`,
  'http-allow': [`${WAN.gateway(4)}/24`, `${WAN.gateway(6)}/64`, '224.0.0.0/4', 'ff00::/8'],
};

export interface Measured<T> {
  result: T;
  /** What the origin's interface sent, headers and all. */
  originBytes: number;
  /** What the viewers' interface received. */
  viewerBytes: number;
}

/** Viewers, a gateway and origins on a private network: the stage for the demo, the tests and the benchmarks. */
export class Lab {
  private readonly scriptedOrigins: ScriptedOrigin[] = [];
  private viewerCount = 0;
  private originCount = 0;
  private captureCount = 0;

  private constructor(
    readonly network: Network,
    private readonly scratch: Scratch,
    readonly daemons: Daemon[],
  ) {}

  static async open(options: NetworkOptions = {}): Promise<Lab> {
    return Lab.on(await Network.create(options), await makeScratch());
  }

  private static async on(network: Network, scratch: Scratch, daemons: Daemon[] = []): Promise<Lab> {
    const lab = new Lab(network, scratch, daemons);
    await mkdir(lab.ramDirectory, { recursive: true });
    await network.gateway.run('mount', '-t', 'tmpfs', 'tmpfs', lab.ramDirectory);
    return lab;
  }

  /** A further site with viewers and a router, which closes with this lab. Numbers count from 1. */
  async branch(number: number): Promise<Lab> {
    const scratch = { ...this.scratch, path: join(this.directory, String(number)) };
    return Lab.on(await this.network.branch(number), scratch, this.daemons);
  }

  /** For files that should go with the lab. */
  get directory(): string {
    return this.scratch.path;
  }

  /** A tmpfs that only the gateway sees. */
  get ramDirectory(): string {
    return join(this.directory, 'ram');
  }

  async gstreamer(titles: Titles, options?: GstreamerOptions): Promise<GstreamerOrigin> {
    return GstreamerOrigin.start(this.network.origin, await mkdtemp(join(this.directory, 'titles-')), titles, options);
  }

  /** A scripted origin, at an address of its own. */
  async scriptedOrigin(titles: Record<string, Programme>, family: Family = 4, port?: number): Promise<ScriptedOrigin> {
    const address = WAN.host(++this.originCount, family);
    const origin = await ScriptedOrigin.start(this.network.origin.sockets, address, titles, port);
    this.scriptedOrigins.push(origin);
    return origin;
  }

  /** A scripted viewer, at the next LAN address in turn. */
  viewer(credentials?: Credentials, manner?: Manner): Viewer {
    return new Viewer(this.network.viewer.sockets, this.viewerCount++ % HOSTS_PER_SIDE, credentials, manner);
  }

  /** A viewer on HTTP, at the next LAN address in turn. */
  httpViewer(credentials?: Credentials): HttpViewer {
    const address = LAN.host(this.viewerCount++ % HOSTS_PER_SIDE, 4);
    return new HttpViewer(this.network.viewer.sockets, address, credentials);
  }

  /** The URL under which the daemon serves an RTSP or multicast URL, as one stream or as HLS. */
  httpUrl(url: string, form: 'ts' | 'hls' = 'ts'): string {
    return `http://${LAN.gateway(4)}:${HTTP_PORT}${form === 'hls' ? '/hls' : ''}/${url.replace('://', '/')}`;
  }

  ffmpeg(url: string, transport: FfmpegTransport = 'udp'): Promise<Screening> {
    return playWithFfmpeg(this.network.viewer, url, transport);
  }

  /** The whole command line that `startDaemon` runs. */
  gatewayCommand(flags: Flags = {}): string[] {
    return this.commandOf('gateway', { lan: LAN_DEVICE, wan: WAN_DEVICE, ...flags });
  }

  /** Turns the plain router into a cache. */
  startDaemon(flags: Flags = {}): Promise<Daemon> {
    return this.launch(this.gatewayCommand(flags), flags);
  }

  /** Runs a proxy on the router, with no capabilities. */
  startProxy(flags: Flags = {}): Promise<Daemon> {
    const command = this.commandOf('proxy', { listen: `[::]:${PROXY_PORT}`, ...flags });
    return this.launch(['setpriv', '--bounding-set=-all', '--inh-caps=-all', ...command], flags);
  }

  proxyUrl(path: string, family: Family = 4): string {
    return rtspUrl(LAN.gateway(family), path, PROXY_PORT);
  }

  /** Writes the lab's configuration file, and returns its path. An object is written as JSON, which is YAML. */
  async configure(content: string | Buffer | object): Promise<string> {
    const path = join(this.directory, 'ramreel.yaml');
    await writeFile(path, typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content));
    return path;
  }

  /** Flags with which no title needs a second viewer's evidence, for whatever is about the plays that follow that. */
  async declaringRecordings(rule = {}): Promise<Flags> {
    return { config: await this.configure({ origins: { content: 'recording', ...rule } }) };
  }

  /** Runs an admin command, such as `status`, on the gateway. */
  ramreel(...words: string[]): Promise<Outcome> {
    return this.network.gateway.spawn([...ramreelCommand(), ...words, '--admin', this.withDefaults({}).admin]).ended;
  }

  /** Counts the bytes on both links while `action` runs. */
  async measure<T>(action: () => Promise<T>): Promise<Measured<T>> {
    const read = async (): Promise<[number, number]> => [
      (await this.network.origin.counters(HOST_DEVICE)).sentBytes,
      (await this.network.viewer.counters(HOST_DEVICE)).receivedBytes,
    ];
    const before = await read();
    const result = await action();
    const after = await read();
    return { result, originBytes: after[0] - before[0], viewerBytes: after[1] - before[1] };
  }

  /** Starts recording what crosses the viewers' interface or the origin's. */
  capture(side: 'viewer' | 'origin'): Promise<Capture> {
    return Capture.start(this.network[side], HOST_DEVICE, join(this.directory, `${side}-${++this.captureCount}.pcap`));
  }

  async close(): Promise<void> {
    for (const origin of this.scriptedOrigins) origin.close();
    await this.network.close();
    await this.scratch.remove();
  }

  private commandOf(mode: string, flags: Flags): string[] {
    const words = Object.entries(this.withDefaults(flags)).flatMap(([name, values]) =>
      [values].flat().flatMap((value) => [`--${name}`, ...(value === '' ? [] : [String(value)])]),
    );
    return [...ramreelCommand(), mode, ...words];
  }

  /** Runs a daemon's command line, which was made with these flags. */
  async launch(command: string[], flags: Flags = {}): Promise<Daemon> {
    const { gateway } = this.network;
    const { admin, store } = this.withDefaults(flags);
    const daemon = new Daemon(gateway.spawn(command), admin, gateway.outsidePath(store));
    this.daemons.push(daemon);
    await daemon.program.printed(/\bready\b/);
    daemon.standingHandles = (await daemon.status()).engineHandles;
    return daemon;
  }

  private withDefaults(flags: Flags): Flags & { admin: string; store: string } {
    const paths = { store: join(this.ramDirectory, 'store'), admin: join(this.directory, 'admin.sock') };
    return { memory: '64M', ...paths, ...flags };
  }
}
