// A connection that does not speak RTSP 1.0 behaves at both ends as it would with no ramreel between them.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { Lab } from '../../lab/lab.js';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { sleep, until } from '../../lab/wait.js';
import { story } from './support/story.js';

const BULK = randomBytes(24 << 20);
const OPENING = 'OPTIONS * RTSP/2.0\r\nCSeq: 1\r\n\r\n';

/** `connect` opens a connection through the gateway, and `open` also has each end say something on it. */
async function setStage(lab: Lab) {
  const address = WAN.host(0, 4);
  const server = await lab.network.origin.sockets.listen(address, 554);
  // Recent kernels let a receive buffer grow to 32 MiB, which would hold all of the bulk.
  await lab.network.gateway.script(['echo 4096 131072 2097152 > /proc/sys/net/ipv4/tcp_rmem']);
  const daemon = await lab.startDaemon();
  const connect = async (speak: (viewer: Socket) => void) => {
    const accepted = once(server, 'connection') as Promise<[Socket]>;
    const viewer = await lab.network.viewer.sockets.connect(LAN.host(0, 4), address, 554);
    speak(viewer);
    const [origin] = await accepted;
    viewer.allowHalfOpen = origin.allowHalfOpen = true;
    await once(origin, 'data');
    return { viewer, origin };
  };
  const open = async () => {
    const ends = await connect((viewer) => viewer.write(OPENING));
    ends.origin.write('$');
    await once(ends.viewer, 'data');
    return ends;
  };
  return { daemon, connect, open };
}

/** All that is still to come on a socket, and whether an orderly end or an error follows it. */
function restOf(socket: Socket): Promise<{ bytes: Buffer; ending: string | undefined }> {
  const chunks: Buffer[] = [];
  socket.on('data', (chunk: Buffer) => chunks.push(chunk)).resume();
  return new Promise((resolve) => {
    socket.on('end', () => resolve({ bytes: Buffer.concat(chunks), ending: 'FIN' }));
    socket.on('error', (error: NodeJS.ErrnoException) => resolve({ bytes: Buffer.concat(chunks), ending: error.code }));
  });
}

async function getsBulk(socket: Socket): Promise<boolean> {
  const { bytes, ending } = await restOf(socket);
  return bytes.equals(BULK) && ending === 'FIN';
}

for (const [one, other] of [
  ['viewer', 'origin'],
  ['origin', 'viewer'],
] as const) {
  story(`the ${one} stalls, finishes sending early, and resets`, async (t, lab) => {
    const { daemon, open } = await setStage(lab);

    let ends = await open();
    ends[one].pause();
    ends[other].end(BULK);
    await sleep(1);
    t.ok(ends[other].writableLength > 0, `the ${other} is held back while the ${one} does not read`);
    t.ok(await getsBulk(ends[one]), 'which then gets every byte');
    ends[one].end();
    await until('that tunnel to close', async () => (await daemon.sessions()).length === 0);

    ends = await open();
    ends[one].end();
    t.has(await restOf(ends[other]), { ending: 'FIN' });
    t.has(await daemon.upgrade(), { keptSessions: 1, closedSessions: 0 }, 'a half-closed tunnel is handed over');
    ends[other].end(BULK);
    t.ok(await getsBulk(ends[one]), 'and its other half still carries every byte');
    await until('that tunnel to close', async () => (await daemon.sessions()).length === 0);

    ends = await open();
    ends[one].resetAndDestroy();
    t.has(await restOf(ends[other]), { ending: 'ECONNRESET' });
  });
}

for (const upgrades of [false, true]) {
  story(
    `a viewer sends its FIN with its first bytes${upgrades ? ', and an upgrade comes next' : ''}`,
    async (t, lab) => {
      const { daemon, connect } = await setStage(lab);

      const { viewer, origin } = await connect((socket) => socket.end(OPENING));
      if (upgrades) {
        await until('the FIN', () => origin.readableEnded);
        t.has(await daemon.upgrade(), { keptSessions: 1, closedSessions: 0 });
      }
      origin.end(BULK);

      t.ok(await getsBulk(viewer), 'it gets every byte of the answer');
      const { relayedBytes } = (await daemon.status()).counters;
      t.ok(relayedBytes! > BULK.length / 2, 'from the engine, which alone counts relayed bytes');
    },
  );
}

story('a tunnel that ramreel cuts is reset, so that neither end takes it for finished', async (t, lab) => {
  const { daemon, open } = await setStage(lab);

  for (const cut of [() => daemon.endSessions(), () => daemon.stop()]) {
    const { viewer, origin } = await open();
    const rests = Promise.all([restOf(viewer), restOf(origin)]);
    await cut();
    t.has(await rests, [{ ending: 'ECONNRESET' }, { ending: 'ECONNRESET' }]);
  }
});

story('the operator is told why a tunnel to a closed port has ended', async (t, lab) => {
  // A gateway dials as it accepts, and may be refused before the connection is a tunnel. A proxy dials only then.
  await lab.startProxy({ origin: `rtsp://${WAN.host(0, 4)}/` });
  const { socket } = (await lab.viewer().connect(lab.proxyUrl(''))).connection;

  socket.write('GET /film HTTP/1.0\r\nx-sessioncookie: 1\r\n\r\n');

  t.has(await restOf(socket), { ending: 'ECONNRESET' });
  t.match((await lab.ramreel('sessions', '--ended')).stdout, /failed .* connection refused/);
});
