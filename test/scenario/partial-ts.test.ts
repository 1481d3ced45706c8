// The same for a transport stream whose origin re-cuts its datagrams and restamps them after a seek.
import type { TrackView } from '../../lab/viewer/view.js';
import { carriesFile, isBetween } from './support/expect.js';
import { SHAPES, TITLE_SECONDS, watchAcrossHoles } from './support/holes.js';
import { transportStreamFilm } from './support/stage.js';
import { story } from './support/story.js';

/** How far the RTP timestamps stray from the stream's own clock, the PCR, from the least to the most. */
function driftSeconds(track: TrackView) {
  const offsets = track.packets.flatMap(({ payload, timestamp }) => {
    const opensWithPcr = payload[3]! & 0x20 && payload[4]! > 0 && payload[5]! & 0x10;
    return opensWithPcr ? [track.secondsAt(timestamp) - (payload.readUInt32BE(6) * 2) / track.clockRate] : [];
  });
  return Math.max(...offsets) - Math.min(...offsets);
}

for (const [name, shape] of Object.entries(SHAPES)) {
  story(`a transport stream with ${name} arrives as the file`, async (t, lab) => {
    const film = await transportStreamFilm(lab, { clip: { seconds: TITLE_SECONDS } });

    const view = await watchAcrossHoles(t, lab, film, shape);

    carriesFile(t, view, film.file, 'the viewer');
    // The origin's own timestamps wander by 0.1 s, and a splice may add as much again.
    isBetween(t, driftSeconds(view.video), [0, 0.25], 'timestamps follow the PCR across the splices');
  });
}
