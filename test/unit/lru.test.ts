import t from 'tap';
import { leastRecentlyUsed } from '../../src/cache/lru.js';

t.test('the frame that a viewer stands on is never given up as passed', async (t) => {
  for (const shareWindowSeconds of [0, 10]) {
    const victims = [...leastRecentlyUsed([{ key: 'film', positions: () => [0, 20] }], shareWindowSeconds)];
    const passed = victims.filter(({ wanted }) => !wanted);
    t.ok(passed.length > 0 && passed.every(({ to }) => to < 0));
  }
});
