import t from 'tap';
import { Sessions } from '../../src/playback/sessions.js';
import { Journal } from '../../src/telemetry/journal.js';
import { OriginHealth } from '../../src/telemetry/origin-health.js';

const log = { debug() {}, info() {}, warn() {} };

t.test("a flood of refusals leaves other viewers' ended sessions", async (t) => {
  const sessions = new Sessions({ maxViewers: 1, maxBitsPerSecond: Infinity }, { emit() {}, log } as never);
  const view = () => ({ viewer: '192.0.2.1:1', url: 'rtsp://h/film', state: 'ended' as const });
  sessions.add({ journal: new Journal(), view, close() {}, endpoints: () => [] })();
  for (let count = 0; count < 10_000; count++) sessions.noteRefusal('192.0.2.2:1', 'rtsp://h/none', new Journal());
  t.same([sessions.ended.length, sessions.ended[0]?.outcome, sessions.ended.at(-1)?.number], [4096, 'ended', 10_001]);
});

t.test('one silent title does not make an origin that sends others unreachable', async (t) => {
  const health = new OriginHealth(log as never);
  health.notePackets('sending:554', 10, 0);
  for (const origin of ['sending:554', 'silent:554']) health.noteSilence(origin);
  t.match(
    [...health.records.values()],
    [
      { reachable: true, errors: 1 },
      { reachable: false, errors: 1 },
    ],
  );
});
