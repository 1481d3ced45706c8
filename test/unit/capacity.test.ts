import t from 'tap';
import { Capacity } from '../../src/playback/capacity.js';

function after(viewers: number, loads: number[], surplusShare = 0) {
  const capacity = new Capacity({ maxViewers: 16_384, maxBitsPerSecond: Infinity });
  for (let atSeconds = 0; atSeconds <= 5; atSeconds += 0.25) {
    const [sentBytes, surplusBytes] = [1e6 * atSeconds, 1e6 * atSeconds * surplusShare];
    capacity.note({
      atSeconds,
      viewers,
      sentBytes,
      surplusBytes,
      threadSeconds: loads.map((load) => load * atSeconds),
    });
  }
  return capacity;
}

void t.test('the busiest thread sets the measured capacity', async (t) => {
  t.ok(after(1000, [0.1, 0.8]).admits(1000));
  t.notOk(after(1000, [0.1, 0.9]).admits(1000));
});

void t.test('a crowd is refused before its cost shows', async (t) => {
  t.ok(after(1000, [0.5]).admits(1600));
  t.notOk(after(1000, [0.5]).admits(1800));
  t.ok(after(2, [0.02]).admits(1000), 'but a light load is no measure');
});

void t.test('a reader who takes all that is left keeps nobody out', async (t) => {
  t.ok(after(10, [1], 0.95).admits(10));
  t.notOk(after(1000, [1], 0.05).admits(1000));
});
