// Faults of the router and its links. Those of origins and disks have files of their own.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Test } from 'tap';
import type { Lab } from '../../lab/lab.js';
import { HOST_DEVICE, LAN_DEVICE, WAN_DEVICE } from '../../lab/network/network.js';
import { reorderEvery } from '../../lab/origin/faults.js';
import { labelOf } from '../../lab/origin/numbered.js';
import type { Programme } from '../../lab/origin/programme.js';
import type { View } from '../../lab/viewer/view.js';
import { sleep, until } from '../../lab/wait.js';
import { isWhole, thinProgramme } from './support/dialects.js';
import { isBetween } from './support/expect.js';
import { untilIdle } from './support/stage.js';
import { costOfWatching } from './support/storage.js';
import { story } from './support/story.js';

const film = thinProgramme(1, 8);

/** Packets may be missing, as they would be with no cache. */
function hasNoWrongByte(t: Test, view: View, programme: Programme) {
  const sound = view.tracks.every(({ payloads }, track) => {
    const truth = programme.from(0).packets.filter((packet) => packet.track === track);
    return payloads.length > 0 && payloads.every((payload) => truth[labelOf(payload).index]?.payload.equals(payload));
  });
  t.ok(sound, 'the viewer in the fault gets no wrong byte');
}

const flap = (device: string) => async (lab: Lab) => {
  await lab.network.gateway.script([`ip link set ${device} down`, 'sleep 1', `ip link set ${device} up`]);
};

const FAULTS: Record<string, (lab: Lab) => Promise<unknown>> = {
  'the uplink goes down and up': flap(WAN_DEVICE),
  'the LAN goes down and up': flap(LAN_DEVICE),
  "the viewer's MAC address changes": (lab) =>
    lab.network.viewer.script([
      `echo 1 > /proc/sys/net/ipv4/conf/${HOST_DEVICE}/arp_notify`,
      `ip link set ${HOST_DEVICE} address 02:00:00:00:00:42`,
    ]),
  'the nftables ruleset is flushed': (lab) => lab.network.gateway.run('nft', 'flush ruleset'),
};

for (const [fault, strike] of Object.entries(FAULTS)) {
  story(`${fault} during a miss`, async (t, lab) => {
    const origin = await lab.scriptedOrigin({ film });
    const daemon = await lab.startDaemon();
    const session = await lab.viewer().open(origin.url('film'));
    const view = await session.play({ from: 0 });
    await session.receive(1);
    await strike(lab);
    const reachesEnd = () => labelOf(view.video.payloads.at(-1)!).seconds > 7.9;
    await t.resolves(until('the video to come back, and reach its end', reachesEnd));
    hasNoWrongByte(t, view, film);
    await session.teardown().catch(() => undefined);

    await costOfWatching(t, lab, origin, 'film', 'the next viewer');
    t.has((await daemon.status()).counters, { internalErrors: 0 });
  });
}

story(
  'with 2% loss and reordering upstream, no viewer gets a wrong byte, and a clean fill mends all',
  async (t, lab) => {
    const origin = await lab.scriptedOrigin({ film });
    const daemon = await lab.startDaemon();
    let fills = 0;
    origin.faults.damage = (datagrams) => (
      fills++,
      reorderEvery(13)(datagrams.filter((_, at) => (at + 17 * fills) % 50 !== 0))
    );
    const first = await lab.viewer().watch(origin.url('film'));
    hasNoWrongByte(t, first, film);
    isBetween(t, first.video.packets.length / 400, [0.96, 0.999], 'and all that the link let through');
    const second = await lab.viewer().watch(origin.url('film'));
    hasNoWrongByte(t, second, film);
    isBetween(t, second.video.packets.length / 400, [0.96, 1], 'as does the second');

    origin.faults.damage = undefined;
    await costOfWatching(t, lab, origin, 'film', 'a viewer on a mended link');
    await t.resolves(untilIdle(daemon));
  },
);

story('a step of the clock, forward or back, disturbs no play', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film });
  const file = join(lab.directory, 'clock');
  await writeFile(file, '+0');
  const faked = [
    'env',
    'LD_PRELOAD=/usr/$LIB/faketime/libfaketimeMT.so.1',
    `FAKETIME_TIMESTAMP_FILE=${file}`,
    'FAKETIME_CACHE_DURATION=1',
    'DONT_FAKE_MONOTONIC=1',
  ];
  const daemon = await lab.launch([...faked, ...lab.gatewayCommand()]);
  for (const step of ['+2d', '-2d']) {
    const [view] = await Promise.all([
      lab.viewer().watch(origin.url('film')),
      sleep(1).then(() => writeFile(file, step)),
    ]);
    isWhole(t, view, film, `a viewer across a step to ${step}`);
    isBetween(t, view.lastArrivalAtSeconds - view.video.first.arrivedAtSeconds, [5, 11], 'in its own time');
  }
  await lab.ramreel('reload');
  t.ok(JSON.parse(daemon.log.trim().split('\n').at(-1)!).time < Date.now() - 86_400_000, "the daemon's clock did move");
  t.has((await daemon.status()).counters, { internalErrors: 0 });
});
