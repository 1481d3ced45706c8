// Never worse than no cache: what the gateway does not cache gets through as it did before.
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { until } from '../../lab/wait.js';
import { isBetween, playsAs } from './support/expect.js';
import { directPlay, gstreamerFilm } from './support/stage.js';
import { story } from './support/story.js';

story('other TCP and UDP is routed by the kernel, even while the daemon is frozen', async (t, lab) => {
  const { viewer, origin } = lab.network;
  const daemon = await lab.startDaemon();
  daemon.program.child.kill('SIGSTOP');

  for (const family of [4, 6] as const) {
    const [near, far] = [LAN.host(0, family), WAN.host(0, family)];
    (await origin.sockets.listen(far, 80)).on('connection', (socket) => socket.end(socket.remoteAddress!));
    t.equal(await text(await viewer.sockets.connect(near, far, 80)), near, `TCP over IPv${family}`);

    const [asker, echo] = await Promise.all([viewer.sockets.udp(near), origin.sockets.udp(far, 7)]);
    echo.on('message', (_, { address, port }) => echo.send(address, port, address));
    asker.send('who am I?', 7, far);
    t.equal(String((await once(asker, 'message'))[0]), near, `UDP over IPv${family}`);
  }
});

const MALFORMED = {
  'a request line with no URL or version': 'PLAY\r\n\r\n',
  'a negative Content-Length': 'OPTIONS * RTSP/1.0\r\nCSeq: 1\r\nContent-Length: -1\r\n\r\n',
  'a body of a terabyte': 'ANNOUNCE * RTSP/1.0\r\nCSeq: 1\r\nContent-Length: 1000000000000\r\n\r\n',
  'a header without end': `OPTIONS * RTSP/1.0\r\nCSeq: 1\r\nUser-Agent: ${'x'.repeat(70_000)}`,
};

story('malformed RTSP closes that one connection, with a status', async (t, lab) => {
  const { clip, url } = await gstreamerFilm(lab);
  const bystander = Promise.all([lab.viewer().watch(url), directPlay(clip)]);

  for (const [fault, bytes] of Object.entries(MALFORMED)) {
    const { connection } = await lab.viewer().connect(url);
    isBetween(t, (await connection.send(bytes)).status, [400, 499], `${fault} is the client's error`);
    await t.resolves(
      until('the gateway to hang up', () => connection.closed),
      'and ends the connection',
    );
  }

  playsAs(t, ...(await bystander), 'a viewer watching meanwhile');
});
