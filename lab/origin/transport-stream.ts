import { readFile } from 'node:fs/promises';
import type { Clip } from '../media/clips.js';
import type { Programme, ProgrammePacket } from './programme.js';

export const TS_PACKET_BYTES = 188;
const PACKETS_PER_DATAGRAM = 7;
const CLOCK_RATE = 90_000;
const MP2T = 33;
const [HAS_ADAPTATION, RANDOM_ACCESS, HAS_PCR] = [0x20, 0x40, 0x10];
const RESTAMP_SECONDS = 0.05;

interface ClockMark {
  index: number;
  seconds: number;
  randomAccess: boolean;
}

/** The packets that carry a PCR. ffmpeg puts one on the first packet of every key frame. */
function clockMarks(stream: Buffer): ClockMark[] {
  const marks: ClockMark[] = [];
  for (let at = 0; at < stream.length; at += TS_PACKET_BYTES) {
    const adapted = (stream.readUInt8(at + 3) & HAS_ADAPTATION) !== 0 && stream.readUInt8(at + 4) > 0;
    const flags = adapted ? stream.readUInt8(at + 5) : 0;
    if (!(flags & HAS_PCR)) continue;
    const seconds = (stream.readUInt32BE(at + 6) * 2) / CLOCK_RATE;
    marks.push({ index: at / TS_PACKET_BYTES, seconds, randomAccess: (flags & RANDOM_ACCESS) !== 0 });
  }
  const startSeconds = marks[0]?.seconds ?? 0;
  return marks.map((mark) => ({ ...mark, seconds: mark.seconds - startSeconds }));
}

/** When each packet is due: evenly spaced between one PCR and the next. */
function packetTimes(marks: ClockMark[], end: Omit<ClockMark, 'randomAccess'>): number[] {
  const times: number[] = [];
  let last = { index: 0, seconds: 0 };
  for (const next of [...marks, end]) {
    const stepSeconds = (next.seconds - last.seconds) / (next.index - last.index);
    while (times.length < next.index) times.push(last.seconds + (times.length - last.index) * stepSeconds);
    last = next;
  }
  return times;
}

/**
 * A transport stream served as live555 serves it. Datagrams are cut afresh from wherever a seek lands, the RTP
 * timestamps of the same bytes differ from play to play, and no BYE marks the end.
 */
export async function transportStreamProgramme(clip: Clip): Promise<Programme> {
  const stream = await readFile(clip.file);
  const marks = clockMarks(stream);
  const times = packetTimes(marks, { index: stream.length / TS_PACKET_BYTES, seconds: clip.seconds });
  let plays = 0;

  return {
    tracks: [{ sdp: [`m=video 0 RTP/AVP ${MP2T}`], payloadType: MP2T, clockRate: CLOCK_RATE }],
    durationSeconds: clip.seconds,
    endsWithBye: false,
    from(seconds) {
      const start = marks.findLast((mark) => mark.randomAccess && mark.seconds > 0 && mark.seconds <= seconds + 1e-3);
      const startSeconds = start?.seconds ?? 0;
      const wander = 0.3 + 0.1 * (plays++ % 7);
      const packets: ProgrammePacket[] = [];
      for (let index = start?.index ?? 0; index < times.length; index += PACKETS_PER_DATAGRAM) {
        const atSeconds = times[index] ?? 0;
        const stampSeconds = atSeconds + RESTAMP_SECONDS * Math.sin((atSeconds - startSeconds) * wander);
        const payload = stream.subarray(index * TS_PACKET_BYTES, (index + PACKETS_PER_DATAGRAM) * TS_PACKET_BYTES);
        packets.push({ track: 0, atSeconds, ticks: Math.round(stampSeconds * CLOCK_RATE), marker: false, payload });
      }
      return { startSeconds, packets };
    },
  };
}
