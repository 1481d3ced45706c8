// Who may fetch what over HTTP, and what each failure is called.
import { type Lab, SERVING_HTTP } from '../../lab/lab.js';
import { makeClip } from '../../lab/media/clips.js';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { numberedProgramme } from '../../lab/origin/numbered.js';
import { sleep, until } from '../../lab/wait.js';
import { streamProgramme, thinProgramme } from './support/dialects.js';
import { isBetween } from './support/expect.js';
import { untilCached } from './support/stage.js';
import { story } from './support/story.js';

const ALICE = { user: 'alice', password: 'rabbit:hole' };

async function answerTo(lab: Lab, url: string, viewer = lab.httpViewer()) {
  const answer = await viewer.open(lab.httpUrl(url));
  return answer.status === 200 ? String(answer.close().status) : `${answer.status} ${(await answer.ended).text}`;
}

story('it is not an open relay', async (t, lab) => {
  const [allowed, other] = [
    await lab.scriptedOrigin({ film: thinProgramme() }),
    await lab.scriptedOrigin({ film: thinProgramme() }),
  ];
  allowed.faults.answer = ({ url }) => {
    const place = url.endsWith('/away') ? other : url.endsWith('/moved') && allowed;
    return place ? { status: 302, headers: { Location: place.url('film') } } : undefined;
  };
  const hosts = await lab.configure(`${allowed.address} good.example\n${other.address} bad.example\n`);
  await lab.network.gateway.run('mount', '--bind', hosts, '/etc/hosts');
  await lab.startDaemon({ ...SERVING_HTTP, 'http-allow': allowed.address });
  const capture = await lab.capture('origin');

  for (const url of [allowed.url('film'), allowed.url('moved'), 'rtsp://good.example/film'])
    t.equal(await answerTo(lab, url), '200', `${url} is served`);
  const asNumber = other.address.split('.').reduce((sum, part) => 256 * sum + Number(part), 0);
  const spellings = [
    other.address,
    'bad.example',
    `[::ffff:${other.address}]`,
    asNumber,
    `${allowed.address}@${other.address}`,
  ];
  for (const url of [...spellings.map((host) => `rtsp://${host}/film`), allowed.url('away'), 'rtp://239.1.1.1:5000'])
    t.match(await answerTo(lab, url), /^403 .*--http-allow/, `${url} is refused`);

  await capture.stop();
  t.same(
    await capture.rows(`ip.dst == ${other.address} || igmp`, ['ip.dst']),
    [],
    'and no packet is sent to any of those',
  );
});

story('the origin decides who may watch, also once the title is cached', async (t, lab) => {
  const origin = await lab.gstreamer({ film: await makeClip() }, { auth: { ...ALICE, scheme: 'Digest' } });
  const daemon = await lab.startDaemon({ ...SERVING_HTTP, ...(await lab.declaringRecordings()) });
  const [url, alice] = [origin.url('film'), lab.httpViewer(ALICE)];
  t.has(await alice.get(lab.httpUrl(url)), { status: 200 });
  await untilCached(daemon, url);

  for (const form of ['ts', 'hls'] as const) {
    for (const credentials of [undefined, { ...ALICE, password: 'guess' }]) {
      const refusal = await lab.httpViewer(credentials).get(lab.httpUrl(url, form));
      t.match([refusal.status, refusal.headers['www-authenticate']], [401, /^Basic realm=/]);
    }
  }
  const [segment = ''] = (await alice.playlist(lab.httpUrl(url, 'hls'))).segments;
  t.has(await alice.get(segment), { status: 200 });
  t.has(await lab.httpViewer(ALICE).get(segment), { status: 403 }, "a segment's URL is no use at another address");
  t.has(await alice.get(segment.replace(/segment\/.{4}/, 'segment/AAAA')), { status: 404 }, 'nor can it be guessed');
  alice.credentials = undefined;
  t.has(await alice.get(segment), { status: 401 }, 'nor is it any use without the password');
  t.equal(await answerTo(lab, url.replace('//', '//alice:rabbit%3Ahole@')), '200', 'the password may be in the path');
  t.notMatch(daemon.log + (await daemon.get('/v1/sessions')) + (await daemon.get('/v1/titles')), 'rabbit');
});

story("a proxy serves its own origins, to those who know its viewers' passwords", async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: thinProgramme() });
  const config = await lab.configure({
    origins: [{ url: origin.url(''), path: '/site', viewers: { [ALICE.user]: ALICE.password } }],
  });
  const other = await lab.scriptedOrigin({ film: thinProgramme() });
  other.faults.challengeAtPlay = ALICE;
  await lab.startProxy({ http: SERVING_HTTP.http!, 'http-allow': other.address, config });

  for (const url of [origin.url('film'), lab.proxyUrl('site/film')]) {
    t.match(await answerTo(lab, url), /^401/);
    t.equal(await answerTo(lab, url, lab.httpViewer(ALICE)), '200');
  }
  t.match(await answerTo(lab, `rtsp://${origin.address}:555/film`, lab.httpViewer(ALICE)), /^403/);
  t.has(await lab.httpViewer().get(lab.httpUrl('playlist.m3u')), { status: 401 });
  t.match(await answerTo(lab, other.url('film'), lab.httpViewer(ALICE)), /^401/);
  t.same(
    other.requests.filter(({ headers }) => headers?.authorization),
    [],
    "another origin never gets the proxy's password",
  );
  const exportOf = (url: string) => lab.ramreel('export', url, '--to', '1', '-o', `${lab.directory}/clip.ts`);
  t.match(
    await exportOf(other.url('site/film')),
    { status: 1, stderr: /404/ },
    "export does not take another host's path for the proxy's",
  );
  t.match(await exportOf(`rtsp://${WAN.host(9, 4)}/site/film`), { status: 1, stderr: /not allowed/ });
  const asBrowser = (Host: string) =>
    lab.httpViewer(ALICE).get(lab.httpUrl('playlist.m3u'), { Host, 'Accept-Encoding': 'gzip' });
  t.match(
    await Promise.all(['rebound.example', 'router.lan'].map(asBrowser)),
    [{ status: 403 }, { status: 200 }],
    'no web site can pose as it',
  );
});

story('each failure has its status and names its cause', async (t, lab) => {
  // The last checks need two viewers who are still watching, however long a command takes to start.
  const origin = await lab.scriptedOrigin({ film: thinProgramme(1, 60) });
  const silent = await lab.scriptedOrigin({ film: thinProgramme() });
  silent.faults.rewrite = () => '';
  const jpeg = { ...thinProgramme(), tracks: [{ sdp: ['m=video 0 RTP/AVP 26'], payloadType: 26, clockRate: 90_000 }] };
  origin.titles.jpeg = jpeg;
  const daemon = await lab.startDaemon({ ...SERVING_HTTP, 'http-cors': 'https://tv.example', 'max-viewers': 2 });
  const unanswered = answerTo(lab, silent.url('film'));

  t.match(await answerTo(lab, `rtsp://${WAN.host(9, 4)}/film`), /^502 .*refused/i);
  t.match(await answerTo(lab, origin.url('nothing')), /^404/);
  t.match(await answerTo(lab, origin.url('jpeg')), /^415 JPEG/);
  t.match(await answerTo(lab, origin.url('film?ramreel-from=soon')), /^400 ramreel-from/);
  t.match(await answerTo(lab, `rtp://${LAN.host(1, 4)}:5000`), /^400 give a multicast/);
  t.match(await answerTo(lab, 'favicon.ico'), /^404 the paths here are/);
  t.has(await lab.httpViewer().get(lab.httpUrl(origin.url('film')), {}, 'POST'), { status: 405 });
  t.match(await unanswered, /^504/);

  const from = (Origin: string) => lab.httpViewer().open(lab.httpUrl(origin.url('film')), { Origin });
  const [friend, stranger] = [await from('https://tv.example'), await from('https://other.example')];
  t.same(
    [friend, stranger].map(({ headers }) => headers['access-control-allow-origin']),
    ['https://tv.example', undefined],
  );
  t.match(
    await daemon.sessions(),
    [{ leftOut: ['PCMU'] }, { leftOut: ['PCMU'] }],
    'sound that TS cannot carry is named',
  );
  t.match((await lab.ramreel('sessions')).stdout, 'PCMU');
  t.match(await answerTo(lab, origin.url('film')), /^503/, 'viewers on HTTP count against --max-viewers');
});

story('a stream ends when the origin of its recording hangs', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: thinProgramme(1, 90) });
  origin.faults.damage = (datagrams) => datagrams.filter(({ atSeconds }) => atSeconds < 1 || atSeconds > 80);
  const daemon = await lab.startDaemon(SERVING_HTTP);
  await lab.httpViewer().open(lab.httpUrl(origin.url('film')));
  await t.resolves(until('the cause to be logged', () => daemon.log.includes('has sent nothing for 20 s'), 40));
  t.same(await daemon.sessions(), []);
});

story('a segment can be had once an origin that has refused it has room again', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: await streamProgramme(2) });
  await lab.startDaemon(SERVING_HTTP);
  const viewer = lab.httpViewer();
  const [segment = ''] = (await viewer.playlist(lab.httpUrl(origin.url('film'), 'hls'))).segments;
  origin.faults.answer = ({ method }) => (method === 'PLAY' ? { status: 453 } : undefined);
  t.has(await viewer.get(segment), { status: 503 });
  origin.faults = {};
  t.has(await viewer.get(segment), { status: 200 });
});

story('a reader who stops holds up nobody, and is cut off', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: numberedProgramme(1, 12, 40), other: await streamProgramme(2) });
  const daemon = await lab.startDaemon({ ...SERVING_HTTP, ...(await lab.declaringRecordings()), idle: 5 });
  await lab.network.gateway.script(['echo 4096 16384 65536 > /proc/sys/net/ipv4/tcp_wmem']);
  const url = lab.httpUrl(origin.url('film'));
  const stopped = await lab.httpViewer().open(url);
  stopped.response.pause();
  await sleep(0.5);

  const reader = await lab.httpViewer().open(url);
  await until('the stopped reader to be cut off', async () => (await daemon.sessions()).length === 1);
  t.notOk(reader.response.closed, 'while the other still plays');
  const { bytes, arrivals } = await reader.ended;
  isBetween(t, bytes / (12 * 25 * 40 * 1380), [1, 1.1], 'the other gets the whole title');
  const waits = arrivals.map(({ atSeconds }, at) => atSeconds - (arrivals[at - 1] ?? { atSeconds }).atSeconds);
  isBetween(t, Math.max(...waits), [0, 3], 'and does not wait for the first');
});
