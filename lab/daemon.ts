import { once } from 'node:events';
import { type ClientRequest, get, request as send, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { type Program, typescript } from './program.js';

// The admin routes as a user's script would read them, so deliberately not imported from the daemon.
export interface Status {
  version: string;
  pid: number;
  uptimeSeconds: number;
  io: { port: string; why: string; workers: number };
  load: number;
  store: { capacityBytes: number; usedBytes: number; blocks: number; pins: number };
  disk?: { usedBytes: number; blocks: number };
  titles: number;
  sessions: number;
  fills: number;
  upstreams: number;
  placesTaken: number;
  engineHandles: number;
  originLessons: unknown[];
  counters: Record<string, number>;
  relays: Record<string, number>;
  missReasons: Record<string, number>;
  routings: Record<string, number>;
  interception?: {
    active: boolean;
    mode: string;
    translating: string[];
    faults: { problem: string; remedy: string }[];
  };
  draining: boolean;
}

export interface Upgraded {
  pid: number;
  keptSessions: number;
  closedSessions: number;
}

export interface TitleEntry {
  id: number | string;
  url: string;
  bytes: number;
  durationSeconds?: number;
  complete: boolean;
  verified: boolean;
  live: boolean;
  viewers: number;
  stretches: { from: number; to: number }[];
  channel?: { receiving: boolean; packets: number; lostPackets: number; continuityErrors: number };
  baseStretches?: { from: number; to: number }[];
}

export interface SessionEntry {
  id: number | string;
  viewer: string;
  url: string;
  state: string;
  delivery: 'hit' | 'miss' | 'partial' | 'live' | 'relay';
  reason?: string;
  missReason?: string;
  transport?: string;
  leftOut?: string[];
  positionSeconds: number;
  targetBitsPerSecond?: number;
  droppedShare?: number;
  lostShare?: number;
  roundTripSeconds?: number;
}

/** The `ramreel` command: the build, or the sources if LAB_DAEMON_FROM_SOURCE is set, or LAB_DAEMON under LAB_NODE. */
export function ramreelCommand(): string[] {
  const inProject = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url));
  if (process.env.LAB_DAEMON_FROM_SOURCE) return typescript(inProject('src/cli/main.ts'));
  return [process.env.LAB_NODE ?? process.execPath, process.env.LAB_DAEMON ?? inProject('dist/cli/main.js')];
}

async function bodyOf(request: ClientRequest): Promise<string> {
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  const body = await text(response);
  if (response.statusCode !== 200) throw new Error(`${request.path} gave ${String(response.statusCode)}: ${body}`);
  return body;
}

/** A running `ramreel gateway`, seen from outside. */
export class Daemon {
  /** How many handles the engine has with no viewer at all, such as those that listen for DSM-CC. */
  standingHandles = 0;
  private stopped = false;

  constructor(
    readonly program: Program,
    readonly adminSocket: string,
    /** The store's file, as reached from outside the gateway. */
    readonly storeFile: string,
  ) {}

  get log(): string {
    return this.program.stderr;
  }

  get crashed(): boolean {
    return !this.program.running && !this.stopped;
  }

  /** The body of any admin route. */
  async get(path: string): Promise<string> {
    return bodyOf(get({ socketPath: this.adminSocket, path, agent: false }));
  }

  async post(path: string, body: object = {}): Promise<string> {
    return bodyOf(send({ socketPath: this.adminSocket, path, method: 'POST', agent: false }).end(JSON.stringify(body)));
  }

  /** Ends every session, as an operator can. */
  async endSessions(): Promise<void> {
    // A session may end by itself meanwhile.
    for (const { id } of await this.sessions()) await this.post('/v1/end', { id }).catch(() => undefined);
  }

  /** From then on, `program` stands for the new process. */
  async upgrade(): Promise<Upgraded> {
    const upgraded = JSON.parse(await this.post('/v1/upgrade')) as Upgraded;
    this.program.passTo(upgraded.pid);
    return upgraded;
  }

  async status(): Promise<Status> {
    return JSON.parse(await this.get('/v1/status')) as Status;
  }

  async titles(): Promise<TitleEntry[]> {
    return JSON.parse(await this.get('/v1/titles')) as TitleEntry[];
  }

  async sessions(): Promise<SessionEntry[]> {
    return JSON.parse(await this.get('/v1/sessions')) as SessionEntry[];
  }

  /** The entry for a URL, however the daemon spells its port. */
  async title(url: string): Promise<TitleEntry | undefined> {
    const place = (each: string): string => new URL(each).hostname + new URL(each).pathname;
    return (await this.titles()).find((title) => place(title.url) === place(url));
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Program['ended'] {
    this.stopped = true;
    return this.program.stop(signal);
  }
}
