/** What a DESCRIBE told one viewer, and whether what it then sets up may be cached. */
import { createHash } from 'node:crypto';
import type { Catalogue } from '../cache/catalogue.js';
import type { RelayReason } from '../telemetry/reasons.js';
import type { Identity } from '../cache/title.js';
import type { Format } from '../dataplane/store.js';
import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import type { OriginHistory } from '../playback/origin-history.js';
import { chosenTransport, type Setup, type Terms } from './transport/legs.js';
import { Axis, parseClock, parseSmpte, type Zeros } from '../protocol/rtsp/axis.js';
import { freshnessOf } from '../protocol/rtsp/freshness.js';
import type { Message, Request, Response } from '../protocol/rtsp/message.js';
import { parseRange } from '../protocol/rtsp/range.js';
import { baseUrl, joinControl, parameterOf, redactUrl, titleKey } from '../protocol/rtsp/url.js';
import { bareDescription, type Description, parseSdp, type Track } from '../protocol/sdp.js';
import type { Rule } from '../config/rules.js';

/** Each changes what the origin sends, so the same URL no longer means the same packets. */
const OPTIONS_THAT_CHANGE_MEDIA = ['Proxy-Require', 'Blocksize', 'Frames'];
const REPLAY_OPTION = 'onvif-replay';
const SYSTEM_CLOCK_RATE_HZ = 90_000;
/** About three years. A recording of no stated extent starts this long before the first time that is asked for. */
const RECORDING_REACH_SECONDS = 1e8;

/** A title as one play sees it. */
export interface Reading {
  readonly identity: Identity;
  readonly axis: Axis;
  /** Where the title starts, if its description says that this is not at zero. */
  readonly firstSeconds?: number | undefined;
  /** No frames may be dropped. */
  readonly noTransform?: boolean;
  /** The tracks that are described as video, whether or not their codec is known. */
  readonly videoTracks?: readonly number[];
}

export type SavedReading = Omit<Reading, 'axis'> & { readonly zeros: Zeros };

export function saveReading({ axis, ...rest }: Reading): SavedReading {
  return { ...rest, zeros: axis.zeros };
}

export function restoreReading({ zeros, ...rest }: SavedReading): Reading {
  return { ...rest, axis: new Axis(zeros) };
}

export type SavedDescribed = Pick<
  Described,
  'url' | 'base' | 'description' | 'identity' | 'reason' | 'remembered' | 'noTransform'
>;

/** What is known beside a description when it comes. */
export interface Known {
  /** Since 1970. */
  readonly nowMs: number;
  readonly history: Pick<OriginHistory, 'contentOf'>;
}

/** Keys and fingerprints are stored, and what they are made from may hold tokens. */
function digestOf(parts: readonly unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64url');
}

/** The URL's host is only the viewer's word. The address is where the description came from. */
export function keyOf(origin: Endpoint, url: string, rule: Rule): string | undefined {
  const key = titleKey(url, rule.tokens);
  return key === undefined ? undefined : digestOf([formatEndpoint(origin), key]);
}

export class Described {
  private constructor(
    readonly url: string,
    readonly base: string,
    readonly description: Description,
    readonly identity: Identity,
    readonly reason: RelayReason | undefined,
    /** The origin was not asked: this is what it once told another viewer. */
    readonly remembered = false,
    readonly noTransform = false,
  ) {}

  static from(origin: Endpoint, request: Request, response: Response, rule: Rule, known: Known): Described | undefined {
    const description = response.ok ? parseSdp(response.body) : undefined;
    const key = keyOf(origin, request.url, rule);
    if (!description || key === undefined) return undefined;
    const { fingerprint, tracks, control, range } = description;
    const freshness = freshnessOf(response, known.nowMs);
    const stated: Identity = {
      key,
      url: redactUrl(titleKey(request.url, rule.tokens) ?? ''),
      origin: formatEndpoint(origin),
      // What was kept under other tokens may have been kept under the wrong key.
      fingerprint: digestOf([fingerprint, response.get('ETag'), response.get('Last-Modified'), rule.tokens]),
      formats: tracks.map(formatOf),
      live: description.live,
      lifetimeSeconds: freshness.cacheable && !rule.ignoreNoCache ? freshness.lifetimeSeconds : undefined,
      maxAgeSeconds: rule.maxAgeSeconds,
    };
    // A stated length is only a hint: some cameras state one, and some recorders do not.
    const content = rule.content ?? known.history.contentOf(stated);
    const live = content === undefined ? stated.live : content === 'live';
    const identity: Identity = {
      ...stated,
      live,
      declared: rule.content !== undefined,
      durationSeconds: live ? undefined : description.durationSeconds,
      description: live ? undefined : bareDescription(response.body),
    };
    const base = baseUrl(request.url, response.get('Content-Base') ?? response.get('Content-Location'), control);
    const unbounded = !live && rule.window.some((name) => !parameterOf(request.url, name));
    const reasons: (RelayReason | false | undefined)[] = [
      rule.bypass && 'bypass',
      objectionTo(request, rule) ?? objectionTo(response, rule, known.nowMs),
      range?.unit === 'unknown' && 'range',
      unbounded && 'window',
    ];
    return new Described(
      request.url,
      base,
      description,
      identity,
      reasons.find((reason) => typeof reason === 'string'),
      false,
      [request, response].some(forbidsTransform),
    );
  }

  static remember(identity: Identity, url: string): Described | undefined {
    const description = parseSdp(identity.description ?? '');
    return description && new Described(url, joinControl(url, '/'), description, identity, undefined, true);
  }

  static restore({ url, base, description, identity, reason, remembered, noTransform }: SavedDescribed): Described {
    return new Described(url, base, description, identity, reason, remembered, noTransform);
  }

  save(): SavedDescribed {
    const { url, base, description, identity, reason, remembered, noTransform } = this;
    return { url, base, description, identity, reason, remembered, noTransform };
  }

  /** Some tracks share a URL, so a SETUP does not say which of them it is for. */
  get hasAmbiguousTracks(): boolean {
    const { tracks } = this.description;
    return new Set(tracks.map((_, index) => this.trackUrl(index))).size < tracks.length;
  }

  get videoTracks(): number[] {
    return this.description.tracks.flatMap(({ media }, track) => (media === 'video' ? track : []));
  }

  trackUrl(index: number): string {
    return joinControl(this.base, this.description.tracks[index]?.control);
  }

  /** Only an exact match counts: a near one would let a viewer describe one title and be checked for another. */
  trackAt(url: string): number | undefined {
    const { tracks } = this.description;
    const index = tracks.findIndex((_, at) => sameUrl(this.trackUrl(at), url));
    return index >= 0 ? index : tracks.length === 1 && this.isWhole(url) ? 0 : undefined;
  }

  /** Whether a URL names the title as a whole. */
  isWhole(url: string): boolean {
    return [this.url, this.base, joinControl(this.base, this.description.control)].some((own) => sameUrl(own, url));
  }

  objectionToTrack(index: number): RelayReason | undefined {
    const track = this.description.tracks[index];
    // With its marker set, such a packet cannot be told from RTCP (RFC 5761, section 4).
    const likeRtcp = track?.payloadType !== undefined && track.payloadType >= 64 && track.payloadType <= 95;
    return !track || track.talkBack || track.encrypted || likeRtcp ? 'track' : undefined;
  }

  /** Which title a first PLAY is for, and how its ranges read. Undefined if they cannot be read. */
  readFor(play: Request, catalogue: Pick<Catalogue, 'find'>): Reading | undefined {
    const reading = this.timesFor(play, catalogue);
    const { videoTracks } = this;
    return reading && { ...reading, videoTracks, noTransform: this.noTransform || forbidsTransform(play) };
  }

  private timesFor(play: Request, catalogue: Pick<Catalogue, 'find'>): Reading | undefined {
    const { range } = this.description;
    const asked = parseRange(play.get('Range'));
    // Replay adds a header extension to the packets.
    const identity = { ...this.identity, key: this.identity.key + (play.has('Require') ? ' replay' : '') };
    const askedClock = asked?.unit === 'clock' ? parseClock(asked.start) : undefined;
    const [from, to] = range?.unit === 'clock' ? [parseClock(range.start), parseClock(range.end)] : [];

    if (from !== undefined && to !== undefined) {
      // Normal play time may mean the live edge here, so it shares nothing with clock time.
      const key = `${identity.key} ${askedClock === undefined ? 'npt' : 'clock'}`;
      const zero = zeroOf(key, catalogue, from, from);
      const recording = { ...recordingOf(identity, key, zero), durationSeconds: to - zero };
      return { identity: recording, axis: new Axis({ npt: from - zero, clock: -zero }) };
    }
    if (askedClock !== undefined && identity.live) {
      const key = `${identity.key} open`;
      const zero = zeroOf(key, catalogue, askedClock - 1, Math.max(0, askedClock - RECORDING_REACH_SECONDS));
      return { identity: { ...recordingOf(identity, key, zero), endless: true }, axis: new Axis({ clock: -zero }) };
    }
    if (identity.live || !range || range.unit === 'npt')
      return { identity, axis: new Axis(), firstSeconds: typeof range?.start === 'number' ? range.start : undefined };

    const [start, end] = range.unit === 'smpte' ? [range.start, range.end].map((text) => parseSmpte(text, '')) : [];
    if (start === undefined || end === undefined) return undefined;
    const fingerprint = `${identity.fingerprint}\n${start}-${end}`;
    const axis = new Axis({ npt: 0, smpte: -start });
    return { identity: { ...identity, fingerprint, durationSeconds: end - start, description: undefined }, axis };
  }
}

/** A window that slides forward keeps the zero that it was first seen with, and so its place in the store. */
function zeroOf(key: string, catalogue: Pick<Catalogue, 'find'>, latest: number, otherwise: number): number {
  const known = catalogue.find(key)?.identity.clockZeroSeconds;
  return known !== undefined && known <= latest && latest - known < 2 * RECORDING_REACH_SECONDS ? known : otherwise;
}

function recordingOf(identity: Identity, key: string, clockZeroSeconds: number): Identity {
  const fingerprint = `${identity.fingerprint}\n${clockZeroSeconds}`;
  const declared = identity.declared === true && !identity.live;
  return { ...identity, key, fingerprint, declared, live: false, clockZeroSeconds, description: undefined };
}

/** A play starts where its first track can. Sound can start anywhere, so even video of an unknown codec comes before it. */
export function inPlayOrder(
  tracks: readonly number[],
  { identity: { formats }, videoTracks = [] }: Pick<Reading, 'identity' | 'videoTracks'>,
): number[] {
  const rank = (track: number): number => {
    const codec = formats[track]?.codec ?? 'unknown';
    return ['video', 'audio', 'unknown'].indexOf(codec === 'unknown' && videoTracks.includes(track) ? 'video' : codec);
  };
  return tracks.toSorted((a, b) => rank(a) - rank(b) || a - b);
}

/** The title that a viewer of these tracks plays, on the terms of their SETUPs. */
export function identityFor({ identity }: Reading, tracks: readonly number[], setups: readonly Setup[]): Identity {
  const lifetimes = [identity, ...setups.map(({ terms }) => terms)].flatMap((each) => each?.lifetimeSeconds ?? []);
  return {
    ...identity,
    // A live title has a single fill, so only viewers of the same tracks can share it.
    key: identity.live ? `${identity.key} ${tracks.join()}` : identity.key,
    lifetimeSeconds: lifetimes.length > 0 ? Math.min(...lifetimes) : undefined,
  };
}

function sameUrl(a: string, b: string): boolean {
  return (titleKey(a) ?? a) === (titleKey(b) ?? b);
}

function formatOf(track: Track): Format {
  const { codec, clockRateHz, hasParameterSets, parameterSetDigests, singleNalUnits, decodingOrderNumbers } = track;
  const clockRate = codec === 'system' ? SYSTEM_CLOCK_RATE_HZ : (clockRateHz ?? SYSTEM_CLOCK_RATE_HZ);
  return {
    codec,
    clockRate,
    parametersInBand: !hasParameterSets,
    parameterSetDigests,
    singleNalUnits,
    decodingOrderNumbers,
  };
}

function forbidsTransform(message: Message): boolean {
  return message.getAll('Cache-Control').some((value) => /\bno-transform\b/i.test(value));
}

/** RFC 2326 puts Cache-Control on SETUP and its answer (section 12.8). */
export function termsOf(setup: Request, response: Response, { ignoreNoCache }: Rule, nowMs: number): Terms {
  const freshness = freshnessOf(response, nowMs);
  return {
    lifetimeSeconds: freshness.cacheable && !ignoreNoCache ? freshness.lifetimeSeconds : undefined,
    noTransform: [setup, response].some(forbidsTransform),
    feedback: chosenTransport(response)?.profile.includes('AVPF') === true,
  };
}

/** Why the session that a message belongs to must not be cached, if its headers give a reason. `nowMs` dates a reply. */
export function objectionTo(message: Message, { ignoreNoCache }: Rule, nowMs = 0): RelayReason | undefined {
  if (message.kind === 'response') {
    return ignoreNoCache || freshnessOf(message, nowMs).cacheable ? undefined : 'no-cache';
  }
  if (!ignoreNoCache && /no-cache|no-store/i.test(message.get('Cache-Control') ?? '')) return 'no-cache';
  const changes =
    OPTIONS_THAT_CHANGE_MEDIA.some((name) => message.has(name)) ||
    message.getAll('Require').some((option) => option.toLowerCase() !== REPLAY_OPTION) ||
    message.getAll('Rate-Control').some((value) => value.toLowerCase() !== 'yes');
  return changes ? 'option' : undefined;
}
