/** Works out from a description how each track goes into a Transport Stream, if it can. */
import type { Title } from '../cache/title.js';
import type { Carriage } from '../dataplane/store.js';
import { adtsHeaderOf, adtsHeaderOfLatm } from '../protocol/aac.js';
import { parameterSetFields } from '../protocol/payload-format.js';
import type { Track } from '../protocol/sdp.js';
import { parseUnsigned, printable } from '../protocol/text.js';
import { Refusal } from './refusal.js';

const START_CODE = Buffer.from([0, 0, 0, 1]);
const LEFT_OUT: Carriage = { kind: 'none' };
const MAX_FIELD_BITS = 32;
const MAX_NAME_LENGTH = 32;
/** As in native/engine/cursor.cpp. A smaller difference is not noticed, and a larger one is a fault in the reports. */
const [LEAST_SOUND_SHIFT_SECONDS, MAX_SOUND_DELAY_SECONDS] = [0.04, 3];

export interface Carriages {
  /** One for each track, in the order given. */
  readonly carriages: readonly Carriage[];
  readonly leftOut: readonly string[];
}

function videoOf({ codec, fmtp }: Track): Carriage {
  const units = parameterSetFields(codec, fmtp)
    .flatMap((field) => field.split(','))
    .map((text) => Buffer.from(text, 'base64'))
    .filter((unit) => unit.length > 0);
  return { kind: 'video', config: Buffer.concat(units.flatMap((unit) => [START_CODE, unit])) };
}

/** RFC 3640, section 3.2.1. The two AAC modes have no other fields in their headers. */
function aacOf({ fmtp }: Track): Carriage {
  const bits = (name: string): number => parseUnsigned(fmtp.get(name), MAX_FIELD_BITS) ?? 0;
  const [size, config] = [bits('sizelength'), adtsHeaderOf(Buffer.from(fmtp.get('config') ?? '', 'hex'))];
  const headerBits = { size, first: size + bits('indexlength'), later: size + bits('indexdeltalength') };
  return config && size > 0 ? { kind: 'aac', config, headerBits } : LEFT_OUT;
}

function soundOf(track: Track): Carriage {
  const { encoding, fmtp } = track;
  if (encoding === 'MPA') return { kind: 'mpeg_audio' };
  if (encoding === 'MPEG4-GENERIC' && track.media === 'audio') return aacOf(track);
  if (encoding !== 'MP4A-LATM' || fmtp.get('cpresent') === '1') return LEFT_OUT;
  const config = adtsHeaderOfLatm(Buffer.from(fmtp.get('config') ?? '', 'hex'));
  return config ? { kind: 'latm', config } : LEFT_OUT;
}

function leadOf(track: Track): Carriage {
  if (track.encoding === 'MP2T') return { kind: 'system' };
  return track.codec === 'h264' || track.codec === 'h265' ? videoOf(track) : soundOf(track);
}

function nameOf({ encoding, media }: Track): string {
  return printable((encoding ?? media).slice(0, MAX_NAME_LENGTH));
}

/** The first track leads. If that cannot be carried, the rest would not be the title that was asked for. */
export function carriagesOf(tracks: readonly Track[]): Carriages {
  const [lead, ...others] = tracks;
  const first = lead && leadOf(lead);
  if (!first || first.kind === 'none') {
    const carried = 'MPEG-TS, H.264, H.265, AAC and MPEG audio can be';
    throw new Refusal(
      415,
      `${lead ? nameOf(lead) : 'the title'} cannot be sent as MPEG-TS without transcoding. ${carried}`,
    );
  }
  const rest = others.map((track) => (first.kind === 'system' ? LEFT_OUT : soundOf(track)));
  return { carriages: [first, ...rest], leftOut: others.filter((_, at) => rest[at]?.kind === 'none').map(nameOf) };
}

const soundDelays = new WeakMap<Title, Map<number, number>>();

/** How much later the origin's sender reports put a track than its lead. It moves only in steps that can be noticed. */
export function delayOf(title: Title, track: number, lead: number): number {
  const clocks = title.dates.has(lead) ? title.dates : title.skews;
  const delay = (clocks.get(track) ?? NaN) - (clocks.get(lead) ?? NaN);
  const known = soundDelays.get(title) ?? new Map<number, number>();
  soundDelays.set(title, known);
  const moved = Math.abs(delay - (known.get(track) ?? 0)) >= LEAST_SOUND_SHIFT_SECONDS;
  if (moved && Math.abs(delay) <= MAX_SOUND_DELAY_SECONDS) known.set(track, delay);
  return known.get(track) ?? 0;
}
