/** What the other nodes hold, and how well each can be reached. */
import type { Title } from '../../cache/title.js';
import type { Directory } from '../../cluster/directory.js';
import { dialPeer } from '../../cluster/tls.js';
import type { Dataplane } from '../../dataplane/dataplane.js';
import type { Response } from '../../protocol/rtsp/message.js';
import { type Offer, ORDER_SECONDS } from './choice.js';
import { type Loan, SiblingSource } from './source.js';
import { Holding, jsonOf, Talk } from './talk.js';

const INQUIRY_MS = 500;
/** An answer is asked for again after the first, and forgotten after the second. */
const [REFRESH_MS, STALE_MS] = [1000, 3000];
const MAX_ASKED = 4;
/** How long a sibling that has failed is left alone. */
const DISGRACE_MS = 5000;
/** After this a slow sibling gets another chance. */
const RATE_MS = 30_000;

interface Peer {
  talk?: Talk;
  delayMs?: number;
  rate?: { readonly bitsPerSecond: number; readonly atMs: number };
  disgracedUntilMs: number;
}

/** Taniguchi's remote table, for one window of one title. */
interface Table {
  askedAtMs: number;
  asking: Promise<void> | undefined;
  readonly holdings: Map<string, Holding | undefined>;
}

/** A recording's times count from a zero that each node chooses for itself. */
export function isShared({ identity }: Title): boolean {
  return !identity.live && identity.clockZeroSeconds === undefined && /^[\w-]+$/.test(identity.key);
}

export class Siblings {
  private readonly peers = new Map<string, Peer>();
  private readonly tables = new WeakMap<Title, Map<string, Table>>();

  constructor(
    private readonly dataplane: Dataplane,
    readonly name: string,
    readonly directory: Directory,
    private readonly psk: Buffer,
  ) {}

  delayMs(name: string): number | undefined {
    return this.peers.get(name)?.delayMs;
  }

  bitsPerSecond(name: string): number | undefined {
    const rate = this.peers.get(name)?.rate;
    return rate && performance.now() - rate.atMs < RATE_MS ? Math.round(rate.bitsPerSecond) : undefined;
  }

  inDisgrace(name: string): boolean {
    return performance.now() < (this.peers.get(name)?.disgracedUntilMs ?? 0);
  }

  /** Asks the nearest of those nodes, by default the title's holders, what they have from that moment on. */
  async inquire(title: Title, tracks: readonly number[], seconds: number, names?: readonly string[]): Promise<void> {
    const table = this.tableOf(title, tracks, seconds);
    const { key, fingerprint } = title.identity;
    const inquiry = { key, fingerprint, tracks, from: Math.max(0, seconds) };
    const usable = (names ?? this.directory.holdersOf(key)).filter((name) => this.usable(name));
    const nearest = usable.sort((a, b) => (this.delayMs(a) ?? 0) - (this.delayMs(b) ?? 0)).slice(0, MAX_ASKED);
    table.askedAtMs = performance.now();
    await Promise.all(
      nearest.map(async (name) =>
        table.holdings.set(name, jsonOf(await this.ask(name, 'GET_PARAMETER', inquiry), Holding)),
      ),
    );
  }

  /** Keeps the remote table fresh for a viewer who is heading for a dead end. Undefined unless an answer is awaited. */
  refresh(title: Title, tracks: readonly number[], seconds: number): Promise<void> | undefined {
    if (this.directory.holdersOf(title.identity.key).length === 0) return undefined;
    const table = this.tableOf(title, tracks, seconds);
    if (performance.now() - table.askedAtMs >= REFRESH_MS)
      table.asking ??= this.inquire(title, tracks, seconds).finally(() => (table.asking = undefined));
    return table.asking;
  }

  offers(title: Title, tracks: readonly number[], seconds: number): Offer[] {
    return [...this.tableOf(title, tracks, seconds).holdings].flatMap(([name, holding]) => {
      if (!holding || !this.usable(name)) return [];
      const delaySeconds = (this.delayMs(name) ?? 0) / 1000;
      const bitsPerSecond = this.bitsPerSecond(name) ?? Infinity;
      return holding.stretches.map((stretch) => ({ name, stretch, rates: holding.rates, delaySeconds, bitsPerSecond }));
    });
  }

  sourceOf(loan: Loan): SiblingSource | undefined {
    const { name } = loan.choice.offer;
    const node = this.directory.nodes.get(name);
    if (!node) return undefined;
    return new SiblingSource(this.dataplane, new Talk(dialPeer(this.psk, node.peer)), loan, {
      onFault: () => this.disgrace(name),
      onRate: (bitsPerSecond) => (this.peerOf(name).rate = { bitsPerSecond, atMs: performance.now() }),
    });
  }

  async ask(name: string, method: string, body: object, patienceMs = INQUIRY_MS): Promise<Response | undefined> {
    const node = this.directory.nodes.get(name);
    if (!node) return undefined;
    const peer = this.peerOf(name);
    if (!peer.talk?.open) peer.talk = new Talk(dialPeer(this.psk, node.peer));
    const startMs = performance.now();
    const response = await peer.talk.ask(method, body, patienceMs);
    const tookMs = performance.now() - startMs;
    if (!response) this.disgrace(name);
    else if (method === 'GET_PARAMETER') peer.delayMs = ((peer.delayMs ?? tookMs) + tookMs) / 2;
    return response;
  }

  close(): void {
    for (const { talk } of this.peers.values()) talk?.close();
  }

  private peerOf(name: string): Peer {
    const peer = this.peers.get(name) ?? { disgracedUntilMs: 0 };
    this.peers.set(name, peer);
    return peer;
  }

  private disgrace(name: string): void {
    this.peerOf(name).disgracedUntilMs = performance.now() + DISGRACE_MS;
  }

  private usable(name: string): boolean {
    return this.directory.nodes.has(name) && !this.inDisgrace(name);
  }

  private tableOf(title: Title, tracks: readonly number[], seconds: number): Table {
    const tables = this.tables.get(title) ?? new Map<string, Table>();
    for (const [window, { askedAtMs }] of tables) if (performance.now() - askedAtMs > STALE_MS) tables.delete(window);
    const window = `${Math.floor(Math.max(0, seconds) / ORDER_SECONDS)} ${tracks.join()}`;
    const table = tables.get(window) ?? {
      askedAtMs: performance.now() - REFRESH_MS,
      asking: undefined,
      holdings: new Map(),
    };
    this.tables.set(title, tables.set(window, table));
    return table;
  }
}
