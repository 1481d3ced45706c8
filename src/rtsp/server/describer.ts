/** Deals with the requests that belong to no session, and remembers what DESCRIBE has told each viewer. */
import type { Clock } from '../../base/clock.js';
import { formatEndpoint } from '../../base/endpoint.js';
import { remember } from '../../base/remember.js';
import type { Catalogue } from '../../cache/catalogue.js';
import type { Title } from '../../cache/title.js';
import type { OriginHistory } from '../../playback/origin-history.js';
import type { Response } from '../../protocol/rtsp/message.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import { METHODS } from '../client/stand-in.js';
import { Described, keyOf, type SavedDescribed } from '../description.js';
import { type Call, MAX_REDIRECTS, redirectOf, type Router } from '../routing/router.js';
import type { ServerConnection } from './connection.js';

const MAX_DESCRIPTIONS = 4096;
/** Players that open a new connection for SETUP do so at once. */
const DESCRIPTION_MS = 30_000;
/** How long a viewer of a cached title waits for an origin that need not be asked. */
export const REACHABLE_MS = 2000;
const TOO_BUSY = [453, 500, 502, 503, 504];

/** The URL at another node of the cluster that a viewer should ask for instead, if there is one. */
export type Redirector = (viewer: string, key: string, url: string) => Promise<string | undefined> | undefined;

export interface DescriberParts {
  readonly router: Router;
  readonly catalogue: Pick<Catalogue, 'find'>;
  readonly history: Pick<OriginHistory, 'contentOf'>;
  readonly redirect: Redirector;
}

/** A description, and the URL as the viewer wrote it. */
export interface Description {
  readonly described: Described;
  readonly viewerUrl: string;
}

export interface SavedDescription {
  readonly described: SavedDescribed;
  readonly viewerUrl: string;
}

export function saveDescription(description: Description | undefined): SavedDescription | undefined {
  return description && { described: description.described.save(), viewerUrl: description.viewerUrl };
}

export function restoreDescription(saved: SavedDescription | undefined): Description | undefined {
  return saved && { ...saved, described: Described.restore(saved.described) };
}

export type SavedMemory = Omit<Memory, 'description'> & { readonly description: SavedDescription | undefined };

export type SavedRecent = readonly (SavedDescription & { readonly party: string; readonly atMs: number })[];

/** What has been learnt on one connection. */
interface Memory {
  description?: Description | undefined;
  /** Some origins give a session its id before SETUP. */
  earlyId?: string | undefined;
  originIsDown?: boolean;
}

/** ZTE's servers compare this header with the connection, which is the cache's and not the viewer's. */
export async function withOwnProbeAddress(call: Call): Promise<Call> {
  const { request, origin, rule, connection } = call;
  if (!request.has('x-NAT') && !(rule.zteProbe && ['DESCRIBE', 'SETUP'].includes(request.method))) return call;
  const ends = await connection.scope.within(Infinity, origin.ends());
  origin.wantsProbe = ends?.local.address.includes('.') === true;
  return ends && origin.wantsProbe ? { ...call, request: request.with('x-NAT', formatEndpoint(ends.local)) } : call;
}

function forward({ origin, request, connection }: Call): Promise<Response | undefined> {
  return new Promise((resolve) => origin.forward(request, connection.scope, resolve));
}

function partyOf({ connection, origin }: Call): string {
  return `${connection.viewer.address} ${formatEndpoint(origin.origin)}`;
}

export class Describer {
  private readonly memories = new WeakMap<ServerConnection, Memory>();
  private readonly recent = new Map<string, Description & { readonly atMs: number }>();

  constructor(
    private readonly clock: Pick<Clock, 'nowMs' | 'unixMs'>,
    private readonly parts: DescriberParts,
  ) {}

  save(connection: ServerConnection): SavedMemory {
    const memory = this.memoryOf(connection);
    return { ...memory, description: saveDescription(memory.description) };
  }

  restore(connection: ServerConnection, saved: SavedMemory): void {
    this.memories.set(connection, { ...saved, description: restoreDescription(saved.description) });
  }

  saveRecent(): SavedRecent {
    return [...this.recent]
      .filter(([, { atMs }]) => this.clock.nowMs() - atMs < DESCRIPTION_MS)
      .map(([party, recent]) => ({ ...recent, party, described: recent.described.save() }));
  }

  restoreRecent(saved: SavedRecent): void {
    for (const { party, ...recent } of saved)
      this.recent.set(party, { ...recent, described: Described.restore(recent.described) });
  }

  earlyIdOn(connection: ServerConnection): string | undefined {
    return this.memoryOf(connection).earlyId;
  }

  /** The description that a first SETUP belongs to. */
  describedFor(call: Call): Description | undefined {
    const recent = this.recent.get(partyOf(call));
    const fresh = recent && this.clock.nowMs() - recent.atMs < DESCRIPTION_MS ? recent : undefined;
    const origin = formatEndpoint(call.origin.origin);
    return [this.memoryOf(call.connection).description, fresh].find(
      (each) => each?.described.identity.origin === origin && each.described.trackAt(call.request.url) !== undefined,
    );
  }

  /** Sends the request on to its origin, and answers the viewer. */
  async pass(call: Call, redirects = 0): Promise<void> {
    const { router, history } = this.parts;
    const { request, origin, rule, connection } = call;
    const asking = request.method === 'DESCRIBE' && redirects === 0 ? this.elsewhere(call) : undefined;
    const elsewhere = asking && (await asking);
    if (elsewhere !== undefined) return connection.write(request.reply(302, { Location: elsewhere }));
    const remembered = this.rememberedFor(call);
    const response = await (remembered ? this.askIfReachable(call) : forward(call));
    if (remembered && !response) return this.answerFromMemory(call, remembered);
    if (!response) return router.speaksForOrigin(connection) ? call.reply(request.reply(502)) : undefined;

    const location = redirectOf(response);
    if (location !== undefined && redirects >= MAX_REDIRECTS) return call.reply(request.reply(502));
    const next = location === undefined ? undefined : await router.onRedirect(call, location);
    if (next) return this.pass(await withOwnProbeAddress(next), redirects + 1);

    const memory = this.memoryOf(connection);
    if (!request.has('Session')) memory.earlyId = parseSession(response.get('Session'))?.id ?? memory.earlyId;
    if (request.method !== 'DESCRIBE') return call.reply(response);
    const known = { nowMs: this.clock.unixMs(), history };
    this.describe(call, response, Described.from(origin.origin, request, response, rule, known));
  }

  private describe(call: Call, response: Response, described: Described | undefined): void {
    const description = described && { described, viewerUrl: call.viewerUrl };
    this.memoryOf(call.connection).description = description;
    if (description)
      remember(this.recent, partyOf(call), { ...description, atMs: this.clock.nowMs() }, MAX_DESCRIPTIONS);
    call.reply(response, described);
  }

  private elsewhere({ request, origin, rule, connection, viewerUrl }: Call): ReturnType<Redirector> {
    const key = keyOf(origin.origin, request.url, rule);
    return key === undefined ? undefined : this.parts.redirect(connection.viewer.address, key, viewerUrl);
  }

  private titleOf({ request, origin, rule }: Call): Title | undefined {
    return this.parts.catalogue.find(keyOf(origin.origin, request.url, rule) ?? '');
  }

  /** What may be served of a title without the origin's word. */
  private rememberedFor(call: Call): Described | undefined {
    const { request, rule } = call;
    if (rule.check === 'always' || rule.bypass || !['OPTIONS', 'DESCRIBE'].includes(request.method)) return undefined;
    const title = this.titleOf(call);
    return title?.complete(undefined, 1) ? Described.remember(title.identity, request.url) : undefined;
  }

  /** Undefined also if the origin is too busy, as a recorder with no slot left is. */
  private async askIfReachable(call: Call): Promise<Response | undefined> {
    const memory = this.memoryOf(call.connection);
    // Missing layers can come only from the origin.
    const whole = this.titleOf(call)?.complete();
    if ((call.rule.check === 'never' && whole) || memory.originIsDown) return undefined;
    const response = await call.connection.scope.within(REACHABLE_MS, forward(call));
    memory.originIsDown = !response || TOO_BUSY.includes(response.status);
    return memory.originIsDown ? undefined : response;
  }

  answerFromMemory(call: Call, described: Described): void {
    const { request } = call;
    if (request.method === 'OPTIONS') return call.reply(request.reply(200, { Public: METHODS }));
    const body = Buffer.from(described.identity.description ?? '', 'latin1');
    const response = request.reply(200, { 'Content-Base': described.base }).withBody(body, 'application/sdp');
    this.describe(call, response, described);
  }

  private memoryOf(connection: ServerConnection): Memory {
    const memory = this.memories.get(connection) ?? {};
    this.memories.set(connection, memory);
    return memory;
  }
}
