// Makes the scripted origin behave as a plot's quirks say.
import { delayAt, duplicateEvery, type Faults, renumberAt } from '../../../lab/origin/faults.js';
import { labelOf, numberedProgramme } from '../../../lab/origin/numbered.js';
import { altered, type Programme } from '../../../lab/origin/programme.js';
import { TS_PACKET_BYTES } from '../../../lab/origin/transport-stream.js';
import { streamProgramme } from '../support/dialects.js';
import { type Quirks, TITLE_SECONDS } from './plot.js';

/** Longer than any plot. */
const CAMERA_SECONDS = 25;
const AUDIO_CHANGES_AT_SECONDS = 2;

/** A packet of an elementary stream, or one TS packet: what is the same wherever datagrams are cut. */
export interface Unit {
  /** Counts the units of its track. It is -1 for bytes that are not in the title. */
  index: number;
  seconds: number;
}

export interface Content {
  programme: Programme;
  /** What a payload holds. `before` is the unit that came last, and `next` is the payload that came after it. */
  unitsIn(track: number, payload: Buffer, before: Unit | undefined, next: Buffer | undefined): Unit[];
}

const FOREIGN: Unit = { index: -1, seconds: NaN };

function elementary(quirks: Quirks, durationSeconds: number): Content {
  const { groupFrames, silence, clockSpeed = 1, leap, audio, unknownCodec } = quirks;
  const plain = numberedProgramme(1, durationSeconds, 2, groupFrames);
  const hasAudioAt = (seconds: number) => !audio || audio === (seconds < AUDIO_CHANGES_AT_SECONDS ? 'stops' : 'late');
  const ticksAt = (track: number, seconds: number) => {
    const reading = seconds * (track === 0 ? clockSpeed : 1) + (leap && seconds >= leap.at ? leap.seconds : 0);
    return Math.round(reading * plain.tracks[track]!.clockRate);
  };
  const programme = altered({ ...plain, ticksAt }, (packet) => {
    const { track, atSeconds } = packet;
    if (silence && atSeconds >= silence.at && atSeconds < silence.at + silence.seconds) return [];
    if (track === 1 && !hasAudioAt(atSeconds)) return [];
    return [{ ...packet, ticks: ticksAt(track, atSeconds) }];
  });
  if (unknownCodec) programme.tracks[0]!.sdp = ['m=video 0 RTP/AVP 96', 'a=rtpmap:96 x-unheard-of/90000'];

  const { packets } = programme.from(0);
  const tracks = programme.tracks.map((_, track) => {
    const own = packets.filter((packet) => packet.track === track);
    return new Map(own.map(({ payload }, index) => [labelOf(payload).index, { index, payload }]));
  });
  return {
    programme,
    unitsIn(track, payload) {
      const label = labelOf(payload);
      const known = tracks[track]?.get(label.index);
      return [known?.payload.equals(payload) ? { index: known.index, seconds: label.seconds } : FOREIGN];
    },
  };
}

async function transportStream(durationSeconds: number): Promise<Content> {
  const programme = await streamProgramme(durationSeconds);
  const { packets } = programme.from(0);
  const stream = Buffer.concat(packets.map(({ payload }) => payload));
  const times = packets.flatMap(({ payload, atSeconds }) =>
    Array<number>(payload.length / TS_PACKET_BYTES).fill(atSeconds),
  );
  return {
    programme,
    unitsIn(_, payload, before, next = Buffer.alloc(0)) {
      // Tables recur byte for byte, so a payload that holds nothing else is placed by its neighbours.
      const expected = ((before?.index ?? -1) + 1) * TS_PACKET_BYTES;
      const found = [Buffer.concat([payload, next]), payload]
        .flatMap((bytes) => [stream.indexOf(bytes, expected), stream.indexOf(bytes)])
        .find((offset) => offset >= 0);
      const first = (found ?? NaN) / TS_PACKET_BYTES;
      if (!Number.isInteger(first)) return [FOREIGN];
      const own = times.slice(first, first + payload.length / TS_PACKET_BYTES);
      return own.map((seconds, at) => ({ index: first + at, seconds }));
    },
  };
}

export async function contentOf(quirks: Quirks): Promise<Content> {
  const seconds = quirks.camera ? CAMERA_SECONDS : TITLE_SECONDS;
  const content = quirks.transportStream ? await transportStream(seconds) : elementary(quirks, seconds);
  return { ...content, programme: { ...content.programme, endsWithBye: !quirks.noBye } };
}

export function faultsOf(quirks: Partial<Quirks>): Faults {
  const { camera, mislabelled, sequenceReset, latePacket, duplicates, onPause } = quirks;
  const statesLength = camera ? mislabelled : !mislabelled;
  const damages = [
    sequenceReset && renumberAt(sequenceReset.at, sequenceReset.step),
    latePacket && delayAt(latePacket.at, latePacket.seconds),
    duplicates && duplicateEvery(37),
  ];
  return {
    damage: (datagrams) => damages.reduce((sent, damage) => damage?.(sent) ?? sent, datagrams),
    answer: ({ method }) => (method === 'PAUSE' && onPause === 'refuses' ? { status: 501 } : undefined),
    rewriteDescription: (sdp) => (statesLength ? sdp : sdp.replace(/a=range:.*/, `a=range:npt=${camera ? 'now' : 0}-`)),
    rewrite(text) {
      if (quirks.noRtpInfo) text = text.replace(/RTP-Info: .*\r\n/, '');
      if (quirks.noRangeInAnswer) return text.replace(/Range: .*\r\n/, '');
      if (camera) return text.replace(/Range: .*/, `Range: npt=${statesLength ? `0-${CAMERA_SECONDS}` : 'now-'}`);
      return statesLength ? text : text.replace(/(Range: npt=[\d.]+-).*/, '$1');
    },
    answerDelaySeconds: quirks.answerDelaySeconds,
    ...(quirks.mediaBeforeAnswer && { playAnswerDelaySeconds: 0.05 }),
    ...(quirks.refusesSeeks && { seek: 'refuse' }),
    ...(quirks.sameSessionId && { sessionId: '12345678' }),
    ...(onPause === 'hangs-up' && { hangsUpOn: 'PAUSE' }),
  };
}
