import { framesOf } from '../media/key-frames.js';
import { ticksBetween } from '../rtsp/rtp.js';
import type { View } from '../viewer/view.js';
import { nowSeconds } from '../wait.js';

export interface ProgrammePacket {
  track: number;
  /** When it is sent, from the start of the programme. */
  atSeconds: number;
  /** Its RTP timestamp, from the start of the programme. */
  ticks: number;
  marker: boolean;
  payload: Buffer;
}

/** What the scripted origin serves under one name. */
export interface Programme {
  /** `sdp` is the track's lines from `m=` on, without a control line. */
  tracks: { sdp: string[]; payloadType: number; clockRate: number }[];
  durationSeconds: number;
  endsWithBye: boolean;
  /** What a track's clock reads at a position, if it does not keep time. */
  ticksAt?: (track: number, seconds: number) => number;
  /** Everything from the last random access point at or before `seconds`, in sending order. */
  from(seconds: number): { startSeconds: number; packets: ProgrammePacket[] };
}

/** Changes a programme's packets one by one. */
export function altered(programme: Programme, alter: (packet: ProgrammePacket) => ProgrammePacket[]): Programme {
  return {
    ...programme,
    from(seconds) {
      const { startSeconds, packets } = programme.from(seconds);
      return { startSeconds, packets: packets.flatMap(alter) };
    },
  };
}

/** A camera that is switched on now. Every session starts at its latest key frame. */
export function asCamera(programme: Programme): Programme {
  const onAtSeconds = nowSeconds();
  return { ...programme, from: () => programme.from(nowSeconds() - onAtSeconds) };
}

/** The elementary RTP of a whole play of an H.264 title, to be sent again as it came. */
export function recordedProgramme(view: View): Programme {
  const media = view.sdp.split(/^(?=m=)/m).slice(1);
  const tracks = view.tracks.map((track, index) => {
    // Paced by decoding order, not by arrival, which would preserve every stall of the recording.
    const times = track.packets.map(({ timestamp }) => track.secondsAt(timestamp)).sort((a, b) => a - b);
    return track.packets.map(({ timestamp, marker, payload }, at) => {
      const ticks = ticksBetween(track.first.timestamp, timestamp);
      return { track: index, atSeconds: times[at] ?? 0, ticks, timestamp: ticks, marker, payload };
    });
  });
  const packets = tracks.flat().sort((a, b) => a.atSeconds - b.atSeconds);
  const keyFrames = framesOf(tracks[0] ?? [], 'h264').filter((frame) => frame.key);

  return {
    tracks: view.tracks.map(({ first, clockRate }, index) => ({
      sdp: (media[index] ?? '').split('\r\n').filter((line) => /^(m=|a=rtpmap|a=fmtp)/.test(line)),
      payloadType: first.payloadType,
      clockRate,
    })),
    durationSeconds: view.range.to ?? view.video.mediaSeconds,
    endsWithBye: true,
    from(seconds) {
      const { clockRate } = view.video;
      const start = keyFrames.findLast(({ timestamp }) => timestamp > 0 && timestamp <= seconds * clockRate)
        ?.packets[0];
      if (!start) return { startSeconds: 0, packets };
      return { startSeconds: start.ticks / clockRate, packets: packets.slice(packets.indexOf(start)) };
    },
  };
}
