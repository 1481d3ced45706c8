import fc from 'fast-check';
import t from 'tap';
import { Axis } from '../../src/protocol/rtsp/axis.js';

const EIGHT = Date.UTC(2030, 0, 1, 8) / 1000;
const recording = new Axis({ npt: 10, smpte: 0, clock: -EIGHT });

void t.test('each unit reads as seconds of the title', async (t) => {
  t.same(recording.read('clock=20300101T080001.25Z-20300101T090000Z'), { start: 1.25, end: 3600 });
  t.same(recording.read('npt=2-'), { start: 12, end: undefined });
  t.same(recording.read('smpte=0:01:00:15-'), { start: 60.5, end: undefined });
  t.same(recording.read('smpte-25=0:00:01:05-0:00:02'), { start: 1.2, end: 2 });
  for (const header of [
    'clock=20300101T080000-',
    'clock=20301301T080000Z-',
    'clock=20300101T080000Z-x',
    'smpte=1-',
    'frames=1-',
  ]) {
    t.equal(recording.read(header), undefined, header);
  }
  t.equal(new Axis().read('clock=20300101T080000Z-'), undefined, 'a clock says nothing of a film');
  t.equal(recording.write({ start: 1 }, 'clock=20300101T080000Z-'), 'clock=20300101T080001Z-');
});

void t.test('what is written in a unit reads back', async (t) => {
  const like = fc.constantFrom(
    'npt=0-',
    'smpte=0:00:00-',
    'smpte-25=0:00:00-',
    'smpte-30-drop=0:00:00-',
    'clock=20300101T080000Z-',
  );
  const time = fc.double({ min: 10, max: 86_000, noNaN: true });
  const roundTrips = fc.property(like, time, time, (header, start, end) => {
    const text = recording.write({ start, end }, header);
    const read = recording.read(text);
    const near = Math.abs(Number(read?.start) - start) < 0.001 && Math.abs(Number(read?.end) - end) < 0.001;
    return near && text.split('=')[0] === header.split('=')[0];
  });
  t.doesNotThrow(() => fc.assert(roundTrips, { seed: 1 }));
});
