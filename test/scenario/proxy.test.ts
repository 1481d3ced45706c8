// The same cache with no privileges: it serves its own origins, and nothing else.
import { join } from 'node:path';
import { makeClip } from '../../lab/media/clips.js';
import { picturesOf } from '../../lab/media/ffmpeg.js';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { Connection } from '../../lab/viewer/connection.js';
import { until } from '../../lab/wait.js';
import { answerChallenges, parseChallenges } from '../../src/protocol/rtsp/authorization.js';
import { makeCertificate } from './support/certificates.js';
import { isWhole, thinProgramme } from './support/dialects.js';
import { isBetween } from './support/expect.js';
import { untilIdle, verify } from './support/stage.js';
import { story } from './support/story.js';

const OPERATOR = { user: 'operator', password: 'origin-secret' };
const MEMBER = { user: 'member', password: 'viewer-secret' };
const clip = await makeClip({ seconds: 3 });
const film = thinProgramme();

story('it is no open relay', async (t, lab) => {
  const [origin, other] = [await lab.scriptedOrigin({ film, secret: film }), await lab.scriptedOrigin({ film })];
  await lab.startProxy({ origin: `/public=${origin.url('film')}` });
  const { connection } = await lab.viewer().connect(lab.proxyUrl(''));
  const statusOf = async (url: string) => (await connection.request('DESCRIBE', url)).status;

  t.equal(await statusOf(lab.proxyUrl('public')), 200, 'a path that is served');
  t.equal(await statusOf(other.url('film')), 404, "another host's URL");
  t.equal(await statusOf(lab.proxyUrl('publicity')), 404, 'a path that only begins alike');
  for (const path of ['../secret', '%2e%2E/secret', 'a/..%2f../secret', '..\\secret', '%252e%252e/secret']) {
    t.equal(await statusOf(lab.proxyUrl(`public/${path}`)), 403, `a path that leads out by ${path}`);
  }
  t.has(await connection.request('OPTIONS', '*'), { status: 200 }, 'the proxy itself');
  for (const opening of [
    'GET /secret HTTP/1.0\r\n\r\n',
    `OPTIONS ${origin.url('secret')} RTSP/2.0\r\nCSeq: 1\r\n\r\n`,
  ]) {
    const stranger = await lab.viewer().connect(lab.proxyUrl(''));
    t.has(await stranger.connection.send(opening), { status: 505 }, 'a protocol that cannot be kept to the path');
  }

  const victim = await lab.network.viewer.sockets.udp(LAN.host(9, 4));
  victim.on('message', () => t.fail('media went to a third host'));
  const aimed = `RTP/AVP;unicast;destination=${LAN.host(9, 4)};client_port=${victim.address().port}`;
  await lab.viewer(undefined, { offer: () => aimed }).watch(lab.proxyUrl('public'));

  const session = await lab.viewer().open(lab.proxyUrl('public', 6));
  const view = await session.play({ from: 0 });
  t.has(
    await connection.request('TEARDOWN', lab.proxyUrl('public'), { Session: session.id! }),
    { status: 454 },
    "another viewer's session",
  );
  await session.receive();
  isWhole(t, view, film, 'that viewer, over IPv6,');
  t.notMatch(
    JSON.stringify(view.answer) + view.video.url + view.video.transport,
    origin.address,
    "viewers never see the origin's URL",
  );
  t.same(
    [other.requests, origin.requests.filter(({ url }) => url.includes('secret'))],
    [[], []],
    'nothing else was asked for',
  );
});

for (const scheme of ['Basic', 'Digest'] as const) {
  story(`it holds an origin's ${scheme} password, and asks viewers for their own`, async (t, lab) => {
    const origin = await lab.gstreamer({ film: clip }, { auth: { scheme, ...OPERATOR } });
    const viewers = {
      viewers: { [MEMBER.user]: MEMBER.password },
      'viewer-auth': scheme === 'Basic' ? 'basic' : 'md5',
    };
    const origins = [
      { url: origin.url(''), ...OPERATOR, ...viewers },
      { url: origin.url(''), path: '/own' },
      { url: origin.url(''), path: '/wrong', ...MEMBER },
    ];
    const daemon = await lab.startProxy({ config: await lab.configure({ origins }) });
    const as = ({ user, password }: typeof MEMBER, path: string) =>
      lab.proxyUrl(path).replace('//', `//${user}:${password}@`);
    const pictures = await picturesOf(clip.file);

    const miss = await lab.measure(() => lab.ffmpeg(as(MEMBER, 'film')));
    await verify(lab, { daemon, url: lab.proxyUrl('film'), originUrl: origin.url('film') }, 0, MEMBER);
    const hit = await lab.measure(() => lab.ffmpeg(as(MEMBER, 'film'), 'tcp'));
    t.same([miss.result.pictures, hit.result.pictures], [pictures, pictures], 'ffmpeg plays with its own password');
    isBetween(t, hit.originBytes / miss.originBytes, [0, 0.1], 'the second time from the cache');
    for (const credentials of [undefined, OPERATOR, { ...MEMBER, password: '' }, { user: 'nobody', password: '' }]) {
      await t.rejects(lab.viewer(credentials).watch(lab.proxyUrl('film')), /401/, 'others are refused');
    }

    await t.rejects(
      lab.viewer(MEMBER).watch(lab.proxyUrl('own/film')),
      /401/,
      'where it holds none, the origin decides',
    );
    t.same((await lab.ffmpeg(as(OPERATOR, 'own/film'))).pictures, pictures, 'and lets its own user in');
    await t.rejects(lab.viewer().watch(lab.proxyUrl('wrong/film')), /502/, "a wrong one is not the viewer's to mend");
    const uploader = await lab.viewer(MEMBER).connect(lab.proxyUrl('film'));
    t.has(
      await uploader.connection.request('ANNOUNCE', lab.proxyUrl('film')),
      { status: 403 },
      'it is lent for watching only',
    );
    t.notMatch(daemon.log + (await daemon.get('/v1/titles')), 'secret', 'no password is shown');
  });
}

story('Digest with SHA-256 works on both sides', async (t, lab) => {
  // No other program here speaks it, so one proxy is the origin of another.
  const origin = await lab.scriptedOrigin({ film });
  const inner = await lab.configure({
    origins: { url: origin.url(''), viewers: { operator: OPERATOR.password }, 'viewer-auth': 'sha-256' },
  });
  const paths = { admin: join(lab.directory, 'inner.sock'), store: join(lab.ramDirectory, 'inner') };
  await lab.startProxy({ config: inner, listen: '127.0.0.1:9554', ...paths });
  await lab.startProxy({ origin: `rtsp://operator:${OPERATOR.password}@127.0.0.1:9554/` });
  isWhole(t, await lab.viewer().watch(lab.proxyUrl('film')), film, 'a viewer of the outer proxy');

  const socket = await lab.network.gateway.sockets.connect('127.0.0.1', '127.0.0.1', 9554);
  const [connection, url] = [new Connection(socket), 'rtsp://127.0.0.1:9554/film'];
  const challenge = (await connection.request('DESCRIBE', url)).headers['www-authenticate']!;
  const signed = (uri: string, text = challenge) => ({
    Authorization: answerChallenges(parseChallenges([text]), {
      ...OPERATOR,
      method: 'DESCRIBE',
      url: uri,
      cnonce: 'c',
    })!,
  });
  t.match(challenge, 'algorithm=SHA-256');
  t.has(await connection.request('DESCRIBE', url, signed('/film')), { status: 200 }, 'a player may sign only the path');
  t.has(await connection.request('DESCRIBE', url, signed('/other')), { status: 401 }, 'but not another');
  t.has(
    await connection.request('DESCRIBE', url, signed(url, challenge.replace('SHA-256', 'MD5'))),
    { status: 401 },
    'nor with a weaker hash',
  );
  t.has(
    await connection.request('DESCRIBE', url, signed(url, challenge.replace('nonce="', 'nonce="1'))),
    { status: 401 },
    'nor with a nonce of its own',
  );
});

story('it speaks RTSPS on either side', async (t, lab) => {
  const [far, near] = await Promise.all([
    makeCertificate(lab, 'origin', WAN.host(0, 4)),
    makeCertificate(lab, 'proxy', LAN.gateway(4)),
  ]);
  const origin = await lab.gstreamer(
    { film: clip },
    { certificate: far.both, port: 322, auth: { scheme: 'Digest', ...OPERATOR } },
  );
  const url = `rtsps://${origin.address()}/`;
  const origins = [
    { url, 'tls-ca': far.cert, ...OPERATOR },
    { url, path: '/untrusted', ...OPERATOR },
  ];
  const tls = { 'tls-listen': '0.0.0.0:8322', 'tls-cert': near.cert, 'tls-key': near.key };
  const daemon = await lab.startProxy({ config: await lab.configure({ origins }), ...tls });
  const pictures = await picturesOf(clip.file);

  const miss = await lab.measure(() => lab.ffmpeg(`rtsps://${LAN.gateway(4)}:8322/film`, 'tcp'));
  await verify(lab, { daemon, url: lab.proxyUrl('film'), originUrl: `${url}film` });
  const hit = await lab.measure(() => lab.ffmpeg(lab.proxyUrl('film')));

  t.same(miss.result.pictures, pictures, 'encrypted from end to end');
  t.same(hit.result.pictures, pictures, 'and in the clear, from the same entry');
  isBetween(t, hit.originBytes / miss.originBytes, [0, 0.1], 'which costs the origin little');
  await t.rejects(lab.viewer().watch(lab.proxyUrl('untrusted/film')), /502/, 'an unknown certificate is refused');
  await t.resolves(untilIdle(daemon));
});

story('it follows redirects to the hosts that are listed, and no further', async (t, lab) => {
  const [dispatcher, edge, stranger] = [
    await lab.scriptedOrigin({}),
    await lab.scriptedOrigin({ film }, 4, 1554),
    await lab.scriptedOrigin({ film }),
  ];
  const targets: Record<string, string> = {
    film: dispatcher.url('hop'),
    hop: edge.url('film?sid=1'),
    away: stranger.url('film'),
    loop: dispatcher.url('loop'),
  };
  dispatcher.faults.answer = ({ url }) => ({ status: 302, headers: { Location: targets[url.split('/').at(-1)!]! } });
  await lab.startProxy({ config: await lab.configure({ origins: { url: dispatcher.url(''), hosts: edge.address } }) });

  for (const via of ['udp', 'tcp'] as const)
    isWhole(t, await lab.viewer(undefined, { via }).watch(lab.proxyUrl('film')), film, 'a viewer');
  t.ok(edge.sentPackets < 1.2 * film.from(0).packets.length, 'the second from the cache');
  await t.rejects(lab.viewer().watch(lab.proxyUrl('away')), /302/, 'a redirect elsewhere is left to the viewer');
  t.same(stranger.requests, []);
  await t.rejects(lab.viewer().watch(lab.proxyUrl('loop')), /502/, 'a loop is cut off');
});

story('a reload drops no viewer, and a bad one keeps the old settings', async (t, lab) => {
  const long = thinProgramme(1, 6);
  const origin = await lab.scriptedOrigin({ film: long });
  const mounting = (path: string, more = '') =>
    lab.configure(`${more}origins:\n  - path: ${path}\n    url: ${origin.url('')}\n`);
  const config = await mounting('/old');
  const daemon = await lab.startProxy({ config });
  const statusOf = async (path: string) =>
    (await (await lab.viewer().connect(lab.proxyUrl(''))).connection.request('DESCRIBE', lab.proxyUrl(path))).status;
  const session = await lab.viewer().open(lab.proxyUrl('old/film'));
  const view = await session.play({ from: 0 });

  await mounting('/new', 'prefetch: soon\n');
  t.match(
    await lab.ramreel('reload'),
    { status: 1, stderr: `${config}:1: prefetch: Give a number` },
    'the error names file, line and key',
  );
  t.same([await statusOf('old/film'), await statusOf('new/film')], [200, 404], 'and nothing has changed');

  await mounting('/new', 'io: packet\n');
  t.match(
    await lab.ramreel('reload'),
    { status: 0, stdout: 'need a restart: io' },
    'a good one says what it could not change',
  );
  t.same([await statusOf('old/film'), await statusOf('new/film')], [404, 200], 'and changes the rest');

  await mounting('/newer');
  daemon.program.child.kill('SIGHUP');
  await t.resolves(until('SIGHUP to take effect', async () => (await statusOf('newer/film')) === 200));
  await session.keepAlive();
  await session.receive();
  await session.teardown();
  isWhole(t, view, long, 'all the while, the viewer');
});

story('it warms a title by either URL', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ one: film, two: film });
  await lab.startProxy({ origin: `/nvr=${origin.url('')}` });
  for (const outcome of await Promise.all(
    [origin.url('one'), lab.proxyUrl('nvr/two')].map((url) => lab.ramreel('warm', url)),
  )) {
    t.has(outcome, { status: 0 });
  }
  const before = origin.sentPackets;
  for (const name of ['one', 'two'])
    isWhole(t, await lab.viewer().watch(lab.proxyUrl(`nvr/${name}`)), film, 'a viewer');
  t.ok(origin.sentPackets - before < 10, 'from the cache');
});
