// Measures one view against another of the same title, by content.
import { ticksBetween } from '../../../lab/rtsp/rtp.js';
import type { ReceivedPacket, TrackView, View } from '../../../lab/viewer/view.js';

const HEADER_BYTES = 14 + 20 + 8 + 12;

/** What a view weighs on an IPv4 link. */
export function wireBytes(view: View) {
  return view.payloadBytes + HEADER_BYTES * view.tracks.flatMap((track) => track.packets).length;
}

/** Says where two runs of payloads part ways, since a diff of thousands of buffers would say nothing. */
export function difference(found: Buffer[], wanted: Buffer[]) {
  const at = found.findIndex((payload, index) => !wanted[index]?.equals(payload));
  if (at < 0) return found.length === wanted.length ? 'none' : `only ${found.length} of ${wanted.length} packets`;
  const belongsAt = wanted.findIndex((payload) => payload.equals(found[at]!));
  return `packet ${at} of ${found.length} is ${belongsAt < 0 ? 'foreign' : `number ${belongsAt} of ${wanted.length}`}`;
}

/** Where a packet's payload lies in the whole title, in seconds. */
export function positionSeconds(packet: ReceivedPacket, whole: TrackView) {
  const twin = whole.packets.find(({ payload }) => payload.equals(packet.payload));
  return twin ? whole.secondsAt(twin.timestamp) : NaN;
}

/** A packet to line two tracks up by. It is not in the first frame, where parameter sets may have been put. */
export function anchor(track: TrackView) {
  const packet = track.packets.find(({ timestamp }) => timestamp !== track.first.timestamp);
  if (!packet) throw new Error(`only one frame arrived from ${track.url}`);
  return packet;
}

/** Where in the whole title a track began, in seconds. */
export function startSeconds(track: TrackView, whole: TrackView) {
  return positionSeconds(anchor(track), whole) - track.secondsAt(anchor(track).timestamp);
}

/** How far apart the sender reports would set the tracks, beyond what the origin's own do. */
export function skewSeconds(view: View, direct: View, report: 'first' | 'last') {
  const playedAt = (track: TrackView, packet: ReceivedPacket) => {
    const { unixSeconds, timestamp } = track.reports.at(report === 'first' ? 0 : -1)!;
    return unixSeconds + ticksBetween(timestamp, packet.timestamp) / track.clockRate;
  };
  const offsets = view.tracks.map((track, index) => {
    const [packet, whole] = [anchor(track), direct.tracks[index]!];
    const twin = whole.packets.find(({ payload }) => payload.equals(packet.payload));
    return twin && track.reports.length > 0 ? playedAt(track, packet) - playedAt(whole, twin) : NaN;
  });
  return Math.max(...offsets) - Math.min(...offsets);
}

/** The longest wait between two packets. */
export function longestStallSeconds({ packets }: TrackView) {
  return Math.max(...packets.slice(1).map((each, index) => each.arrivedAtSeconds - packets[index]!.arrivedAtSeconds));
}
