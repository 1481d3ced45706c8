// The main job: the second viewer of a title gets what the first did, and the origin sends it once.
import type { Flags } from '../../lab/lab.js';
import { picturesOf } from '../../lab/media/ffmpeg.js';
import { type Family, LAN, WAN } from '../../lab/network/addresses.js';
import { isBetween, carriesFile, cameFromCache, playsAs } from './support/expect.js';
import {
  directPlay,
  gstreamerFilm,
  transportStreamFilm,
  untilCached,
  verify,
  watchUntilCached,
} from './support/stage.js';
import { story } from './support/story.js';

const HIT_SHARE = 0.02;
const MAX_COMPARED_SECONDS = 0.8;
// On a busy machine the check of a viewer can cost one key frame, 17 KB, which is over 2% of anything shorter.
const clipRecipe = { seconds: 9 };

const SETTINGS: { family: Family; offloads: boolean; flags?: Flags }[] = [
  { family: 4, offloads: false },
  { family: 6, offloads: false },
  { family: 4, offloads: true },
  { family: 6, offloads: true },
  { family: 4, offloads: false, flags: { io: 'socket' } },
  { family: 6, offloads: true, flags: { io: 'socket' } },
];

// Linux writes a TCP checksum of zero as 0xffff. That is the same number in ones' complement, but tshark calls it bad.
const BAD_CHECKSUM =
  'ip.checksum.status != 1 || udp.checksum.status != 1 || (tcp.checksum.status != 1 && !tcp.checksum.ffff)';

for (const { family, offloads, flags } of SETTINGS) {
  story(
    `a second viewer is served from RAM: IPv${family}, offloads ${offloads ? 'on' : 'off'}, ${flags?.io ?? 'packet'} port`,
    async (t, lab) => {
      const { clip, origin, url, daemon } = await gstreamerFilm(lab, { family, flags, clip: clipRecipe });
      const capture = offloads ? undefined : await lab.capture('viewer');
      const [first, second, third] = [lab.viewer(), lab.viewer(), lab.viewer()];

      const [miss, direct] = await Promise.all([lab.measure(() => first.watch(url)), directPlay(clip)]);
      await untilCached(daemon, url);
      const verifying = await lab.measure(() => second.watch(url));
      const hit = await lab.measure(() => third.watch(url));

      playsAs(t, miss.result, direct, 'the first viewer');
      playsAs(t, verifying.result, direct, 'the second viewer');
      playsAs(t, hit.result, direct, 'the third viewer');
      const comparedSeconds = (clip.seconds * verifying.originBytes) / miss.originBytes;
      isBetween(t, comparedSeconds, [0, MAX_COMPARED_SECONDS], 'the seconds of media that verifying the copy costs');
      isBetween(t, hit.originBytes / miss.originBytes, [0, HIT_SHARE], 'the hit costs the origin next to nothing');
      t.equal((await daemon.status()).io.port, flags?.io ?? 'packet', 'the intended port did the sending');

      const arrivals = hit.result.tracks.flatMap((track) => [...track.packets, ...track.reports]);
      const senders = new Set(arrivals.map(({ sourceAddress }) => sourceAddress));
      t.same([...senders], [origin.address(family)], "the viewer sees only the origin's address");
      const callers = new Set(origin.requests.map(({ address }) => address));
      t.same(
        [...callers],
        [first, second, third].map((each) => each.address(family)),
        "the origin sees only the viewers'",
      );

      // With offloads on, veth leaves checksums unfinished and datagrams joined, so a capture shows nothing true.
      if (!capture) return;
      await capture.stop();
      const gateway = [LAN, WAN].map((side) => `${family === 4 ? 'ip' : 'ipv6'}.addr == ${side.gateway(family)}`);
      const faulty = `(udp || tcp) && !icmp && !icmpv6 && (${[BAD_CHECKSUM, ...gateway].join(' || ')})`;
      const facts = ['_ws.col.Source', '_ws.col.Destination', '_ws.col.Info', '_ws.expert.message'];
      t.same(
        await capture.rows(faulty, facts),
        [],
        "tshark finds no bad checksum, and no packet with the gateway's address",
      );

      const rows = await capture.rows('rtp && !icmp && !icmpv6', ['udp.dstport', 'rtp.seq']);
      const latest = new Map<string, number>();
      const gaps = rows.filter(({ 'udp.dstport': port, 'rtp.seq': sequence }) => {
        const wanted = ((latest.get(port) ?? Number(sequence) - 1) + 1) & 0xffff;
        latest.set(port, Number(sequence));
        return Number(sequence) !== wanted;
      });
      t.equal(rows.length, 3 * direct.tracks.flatMap((track) => track.packets).length, 'it knows all media as RTP');
      t.same(gaps, [], 'and finds no sequence gap');
    },
    { offloads },
  );
}

for (const family of [4, 6] as const) {
  story(`ffmpeg decodes the file's own pictures on a miss and on a hit: IPv${family}`, async (t, lab) => {
    const { clip, url, daemon } = await gstreamerFilm(lab, { family, clip: clipRecipe });
    const wanted = { pictures: await picturesOf(clip.file), errors: '' };

    const miss = await lab.measure(() => lab.ffmpeg(url));
    await untilCached(daemon, url);
    await verify(lab, { daemon, url });
    const hit = await lab.measure(() => lab.ffmpeg(url));

    t.has(miss.result, wanted, 'on the miss');
    t.has(hit.result, wanted, 'on the hit');
    t.equal(hit.result.pictures.length, wanted.pictures.length, 'and no others');
    isBetween(t, hit.originBytes / miss.originBytes, [0, HIT_SHARE], 'the hit costs the origin next to nothing');
  });
}

story('a transport stream is cached although its origin never says BYE', async (t, lab) => {
  const film = await transportStreamFilm(lab);

  const miss = await watchUntilCached(lab, film);
  const hit = await lab.measure(() => lab.viewer().watch(film.url));

  carriesFile(t, miss, film.file, 'the first viewer');
  carriesFile(t, hit.result, film.file, 'the second viewer');
  cameFromCache(t, hit, miss, 'the second viewer');
});

story(
  'a distant origin is cached like a near one',
  async (t, lab) => {
    const film = await gstreamerFilm(lab);

    const [miss, direct] = await Promise.all([watchUntilCached(lab, film), directPlay(film.clip)]);
    const hit = await lab.measure(() => lab.viewer().watch(film.url));

    playsAs(t, miss, direct, 'the first viewer');
    playsAs(t, hit.result, direct, 'the second viewer');
    cameFromCache(t, hit, direct, 'the second viewer');
    isBetween(
      t,
      miss.video.first.arrivedAtSeconds - miss.askedAtSeconds,
      [0.25, Infinity],
      'a miss takes a round trip',
    );
  },
  { wanDelayMs: 125 },
);
