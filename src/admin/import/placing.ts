/** Finds which title a captured play is of, and where in it, by the same tests as for a viewer's play. */
import { uncacheable } from '../../rtsp/opener.js';
import type { Parts } from '../parts.js';
import type { Identity } from '../../cache/title.js';
import type { Anchor } from '../../dataplane/native.js';
import { OperatorError } from '../../base/error.js';
import { type Framed, Framer } from '../../protocol/rtsp/framer.js';
import { Request, Response } from '../../protocol/rtsp/message.js';
import { parseScale, parseSpeed } from '../../protocol/rtsp/rate.js';
import { findRtpInfo, parseRtpInfo } from '../../protocol/rtsp/rtp-info.js';
import { identityOf } from '../../dsmcc/edition.js';
import { Described, objectionTo } from '../../rtsp/description.js';
import { Ranges } from '../../rtsp/client/ranges.js';
import { type Rule, ruleFor, ruleForOriginUrl } from '../../config/rules.js';
import type { Endpoint } from '../../base/endpoint.js';
import { parseUrl } from '../../protocol/rtsp/url.js';
import { targetOf } from '../../rtsp/routing/translation.js';
import type { Recording } from './recording.js';

export interface Placing {
  readonly identity: Identity;
  readonly startSeconds: number;
  readonly firstStamp?: number;
  readonly tracks: readonly {
    readonly channel: number;
    readonly track: number;
    readonly rtp: boolean;
    readonly ended: boolean;
    readonly anchor: Anchor;
  }[];
}

type PlacingParts = Pick<Parts, 'scope' | 'settings' | 'cache' | 'history'>;

function parse(base64: string): Framed | undefined {
  try {
    return [...new Framer().push(Buffer.from(base64, 'base64'))][0];
  } catch {
    return undefined;
  }
}

/** A gateway knows an origin by its address. A proxy, whose rules have none, knows it by the name in the rule's URL. */
function ruleOf(rules: readonly Rule[], address: Endpoint, url: string): [Rule, Endpoint] {
  const asked = parseUrl(url);
  const named = rules.filter(({ addresses }) => addresses.length === 0);
  const rule = asked && ruleForOriginUrl(named, asked);
  return rule?.url ? [rule, targetOf(rule.url, rule).origin] : [ruleFor(rules, address, url), address];
}

function placeRtsp(
  { scope, settings, cache, history }: PlacingParts,
  recording: Recording & { protocol: 'rtsp' },
): Placing {
  const [describe, description, play, answer] = recording.messages.map(parse);
  if (!(
    describe instanceof Request &&
    description instanceof Response &&
    play instanceof Request &&
    answer instanceof Response
  ))
    throw new OperatorError('its messages are not RTSP');
  const [rule, origin] = ruleOf(settings.rules, recording.origin, describe.url);
  const described = Described.from(origin, describe, description, rule, { nowMs: scope.unixMs(), history });
  const reading = described?.readFor(play, cache.catalogue);
  if (!described || !reading) throw new OperatorError('its description or its range cannot be read');
  const objection = described.reason ?? objectionTo(play, rule) ?? objectionTo(answer, rule, scope.unixMs());
  if (objection) throw uncacheable(objection);
  if (reading.identity.live) throw new OperatorError('it is live');
  const plain = [play, answer].every(
    (each) => parseScale(each.get('Scale')) === 1 && parseSpeed(each.get('Speed')) === 1,
  );
  if (!plain) throw new OperatorError('it was not played at normal speed');

  const { identity } = reading;
  const landing = new Ranges(reading, () => undefined).landing(play.get('Range'), answer.get('Range'), false);
  const { startSeconds: start, first } = landing;
  if (landing.certainty === 'unknown') throw new OperatorError('the origin did not say where it began');
  const entries = parseRtpInfo(answer.get('RTP-Info'));
  const tracks = recording.tracks.flatMap(({ url, rtp, ended }, channel) => {
    const track = described.trackAt(url);
    const { seq, rtptime } = findRtpInfo(entries, url, recording.tracks.length) ?? {};
    const anchor = { start, first, sequence: seq, rtpTime: rtptime };
    return track === undefined || described.objectionToTrack(track) ? [] : { channel, track, rtp, ended, anchor };
  });
  if (tracks.length === 0 || new Set(tracks.map(({ track }) => track)).size < tracks.length) throw uncacheable('track');
  return { identity, startSeconds: start, tracks };
}

export function place(parts: PlacingParts, recording: Recording): Placing {
  if (recording.protocol === 'rtsp') return placeRtsp(parts, recording);
  const { firstStamp, fingerprint } = recording.edition;
  const anchor = { start: 0, first: true, atAccess: true, stamp: firstStamp };
  const identity = { ...identityOf(recording.origin, recording.bitstreamId), fingerprint };
  return { identity, startSeconds: 0, firstStamp, tracks: [{ channel: 0, track: 0, rtp: false, ended: true, anchor }] };
}
