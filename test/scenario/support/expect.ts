// What the stories demand of a view, each under a name that reads as a sentence.
import type { Test } from 'tap';
import type { Capture } from '../../../lab/network/capture.js';
import type { Measured } from '../../../lab/lab.js';
import type { Codec } from '../../../lab/media/clips.js';
import { framesOf } from '../../../lab/media/key-frames.js';
import { parseRtp, ticksBetween } from '../../../lab/rtsp/rtp.js';
import { sequenceBreaksIn, TrackView, View } from '../../../lab/viewer/view.js';
import { anchor, difference, skewSeconds, startSeconds, wireBytes } from './compare.js';

// GStreamer's audio timestamps differ by a tick either way between plays.
const TIMESTAMP_TOLERANCE_TICKS = 2;
const LIP_SYNC_SECONDS = 0.045;
const KEY_FRAME_INTERVAL_SECONDS = 1;
// Enough for the requests that check a viewer, and a burst between their PLAY and PAUSE.
const HIT_SHARE = 0.06;

export function isBetween(t: Test, value: number, [low, high]: [number, number], what: string) {
  const brief = (number: number) => Number(number.toPrecision(4));
  t.ok(value >= low && value <= high, `${what} (${brief(value)}, allowed ${brief(low)} to ${brief(high)})`);
}

export function isUnbroken(t: Test, view: View, who: string, originBreaks: number[] = []) {
  const found = view.tracks.map((track) => ({
    sources: new Set(track.packets.map((each) => `${each.ssrc} ${each.sourceAddress} ${each.sourcePort}`)).size,
    sequenceBreaks: track.sequenceBreaks,
  }));
  const wanted = view.tracks.map((_, index) => ({ sources: 1, sequenceBreaks: originBreaks[index] ?? 0 }));
  t.same(found, wanted, `${who} has one source and unbroken sequence numbers on each track`);
}

export function hasPayloadsOf(t: Test, view: View, direct: View, who: string) {
  const found = view.tracks.map((track, index) => difference(track.payloads, direct.tracks[index]!.payloads));
  t.same(found, Array(direct.tracks.length).fill('none'), `${who} gets the payloads of a direct play`);
  isUnbroken(t, view, who);
}

/** Nothing tells the view from a direct play, but its SSRCs and where its numbers start. */
export function playsAs(t: Test, view: View, direct: View, who: string) {
  hasPayloadsOf(t, view, direct, who);
  const firstAstray = view.tracks.map((track, index) => {
    const whole = direct.tracks[index]!;
    return track.packets.findIndex(({ timestamp, marker, payloadType }, at) => {
      const twin = whole.packets[at];
      if (twin?.marker !== marker || twin.payloadType !== payloadType) return true;
      const wanted = ticksBetween(whole.first.timestamp, twin.timestamp);
      return Math.abs(ticksBetween(track.first.timestamp, timestamp) - wanted) > TIMESTAMP_TOLERANCE_TICKS;
    });
  });
  t.same(firstAstray, Array(view.tracks.length).fill(-1), `${who} gets its relative timestamps, markers and types`);
}

/** The view is one stretch of `whole`, with nothing repeated, and nothing lost but what `whole` has lost too. */
export function isStretchOf(t: Test, view: View, whole: View, who: string) {
  const originBreaks: number[] = [];
  const found = view.tracks.map((track, index) => {
    const payloads = track.payloads.slice(track.packets.indexOf(anchor(track)));
    const { payloads: all, packets } = whole.tracks[index]!;
    // A test pattern repeats some of its packets, so the stretch is not always at the first that equals its own first.
    const starts = all.flatMap((payload, at) => (payload.equals(payloads[0]!) ? at : []));
    const start = starts.find((from) => payloads.every((each, at) => all[from + at]?.equals(each))) ?? starts[0] ?? -1;
    originBreaks.push(sequenceBreaksIn(packets.slice(start, start + payloads.length)));
    return start < 0 ? 'foreign' : difference(payloads, all.slice(start, start + payloads.length));
  });
  t.same(found, Array(whole.tracks.length).fill('none'), `${who} gets one stretch of the title`);
  isUnbroken(t, view, who, originBreaks);
}

export function carriesFile(t: Test, view: View, file: Buffer, who: string) {
  const { stream } = view;
  const firstWrongByte = stream.findIndex((byte, at) => byte !== file[at]);
  const wanted = { bytes: file.length, firstWrongByte: -1 };
  t.same({ bytes: stream.length, firstWrongByte }, wanted, `${who} gets the file, byte for byte`);
  isUnbroken(t, view, who);
}

export function startsAtKeyFrame(t: Test, view: View, direct: View, seek: { from: number; codec: Codec }) {
  const { from, codec } = seek;
  t.ok(framesOf(view.video.packets, codec)[0]?.key, `${codec}: a seek starts with a key frame`);
  const start = startSeconds(view.video, direct.video);
  isBetween(t, start, [from - KEY_FRAME_INTERVAL_SECONDS, from + 1e-3], `${codec}: the last one before ${from} s`);
}

export function isInStep(t: Test, view: View, direct: View, who: string) {
  for (const report of ['first', 'last'] as const) {
    const what = `the ${report} sender reports of ${who} keep sound and picture in step`;
    isBetween(t, skewSeconds(view, direct, report), [0, LIP_SYNC_SECONDS], what);
  }
}

/** `whole` is one full play of the title, or of each of several. */
export function cameFromCache(t: Test, { originBytes }: Measured<unknown>, whole: View | View[], who: string) {
  const playBytes = [whole].flat().reduce((sum, view) => sum + wireBytes(view), 0);
  isBetween(t, originBytes / playBytes, [0, HIT_SHARE], `${who} costs the origin next to no part of a play`);
}

export function cameFromOrigin(t: Test, { originBytes, result }: Measured<View>, who: string) {
  isBetween(t, originBytes / wireBytes(result), [0.95, Infinity], `the origin sent all that ${who} got`);
}

/** Successive plays of one session as a single view. */
export function joined([first, ...rest]: View[]) {
  const tracks = first!.tracks.map(({ url, clockRate, transport }, index) => {
    const track = new TrackView(url, clockRate, transport);
    track.packets.push(...[first!, ...rest].flatMap((view) => view.tracks[index]!.packets));
    return track;
  });
  return new View(first!.sdp, tracks, first!.askedAtSeconds);
}

/** GStreamer itself drops packets at about one pause in 50, so the yardstick for a paused miss is what it sent. */
export async function hasPayloadsSent(t: Test, view: View, capture: Capture, originAddress: string) {
  await capture.stop();
  const rows = await capture.rows(`udp && !icmp && ip.src == ${originAddress}`, ['udp.payload']);
  const sent = rows.map((row) => parseRtp(Buffer.from(row['udp.payload'], 'hex')));
  const sentTracks = view.tracks.map(({ first }) => sent.filter((each) => each.payloadType === first.payloadType));
  for (const [index, track] of view.tracks.entries()) {
    const payloads = sentTracks[index]!.map((each) => each.payload);
    t.equal(difference(track.payloads, payloads), 'none', `track ${index} has what the origin sent`);
  }
  isUnbroken(t, view, 'the viewer', sentTracks.map(sequenceBreaksIn));
}
