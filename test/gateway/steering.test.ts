import type { Socket } from 'node:dgram';
import { once } from 'node:events';
import t from 'tap';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { ask, createRig, intercept, LISTENERS, serve, transparentSockets } from './rig.js';

const { viewer, gateway, origin, open, connect, whoAnswers } = await createRig(t);
const sysctl = (name: string, value: number) => gateway.script([`echo ${value} > /proc/sys/net/ipv4/${name}`]);
const nextLength = async (socket: Socket) => (await once(socket, 'message'))[0].length;
const dsmcc = (length: number, streamId = 0xf2) => Buffer.concat([Buffer.from([0, 0, 1, streamId])], length);

const older = { 4: await connect(4), 6: await connect(6) };
await intercept(gateway);

for (const family of [4, 6] as const) {
  const [viewerAddress, originAddress] = [LAN.host(0, family), WAN.host(0, family)];
  const host = family === 4 ? '/32' : '/128';

  t.test(`IPv${family}: only new connections from the LAN to port 554 beyond the WAN are taken`, async (t) => {
    t.equal(await ask(await connect(family)), `gateway as ${originAddress}`);
    t.equal(await ask(older[family]), `origin for ${viewerAddress}`);

    await serve(origin, originAddress, 555, 'origin');
    t.equal(await whoAnswers(family, originAddress, 555), 'origin');
    await serve(gateway, WAN.gateway(family), 554, 'router');
    t.equal(await whoAnswers(family, WAN.gateway(family)), 'router');
    await serve(viewer, viewerAddress, 554, 'camera');
    t.match(await ask(await origin.sockets.connect(originAddress, viewerAddress, 554)), /^camera/);

    await gateway.run('ip', 'route', 'add', WAN.host(5, family) + host, 'dev', 'lan0');
    await t.rejects(connect(family, WAN.host(5, family)), /EHOSTUNREACH/, 'a route that is not the WAN');
  });

  t.test(`IPv${family}: only DSM-CC from a true LAN address is taken on its port`, async (t) => {
    const listener = await open('receive', family === 4 ? '127.0.0.1' : '::1', LISTENERS.dsmcc[`v${family}`]);
    const server = await origin.sockets.udp(originAddress, 13819);
    const player = await viewer.sockets.udp(viewerAddress);
    for (const other of [dsmcc(20, 0xba), dsmcc(3)]) {
      player.send(other, 13819, originAddress);
      t.equal(await nextLength(server), other.length);
    }
    const foreign = family === 4 ? '203.0.113.9' : '2001:db8:3::9';
    await viewer.script([`ip address add ${foreign}${host} dev lo`]);
    await sysctl('conf/all/rp_filter', 0);
    await sysctl('conf/lan0/rp_filter', 0);
    (await viewer.sockets.udp(foreign)).send(dsmcc(15), 13819, originAddress);
    t.equal(await nextLength(server), 15);
    player.send(dsmcc(14), 13819, originAddress);
    t.same(await listener.events(1), ['got 14']);
  });

  t.test(`IPv${family}: a forged source does not reach a socket from the wrong side`, async (t) => {
    for (const [near, nearNet, far, farNet] of [
      [viewer, LAN, origin, WAN],
      [origin, WAN, viewer, LAN],
    ] as const) {
      // No host has this address, so the near side sends to it through the router.
      const address = `${nearNet.gateway(family)}99`;
      await near.run('ip', 'route', 'add', address + host, 'via', nearNet.gateway(family));
      const peer = await far.sockets.udp(farNet.host(0, family), 7100);
      const socket = await open('receive', address, 6100, [farNet.host(0, family), 7100]);
      peer.send(Buffer.alloc(1), 6100, address);
      await socket.events(1);
      await transparentSockets(near)('send', farNet.host(0, family), 7100, [address, 6100], 66);
      peer.send(Buffer.alloc(2), 6100, address);
      t.same(await socket.events(2), ['got 1', 'got 2']);
    }
  });

  t.test(`IPv${family}: a wildcard socket takes nothing, and fragments for others are routed`, async (t) => {
    await open('receive', family === 4 ? '0.0.0.0' : '::', 6200 + family);
    const player = await viewer.sockets.udp(viewerAddress, 6200 + family);
    const server = await origin.sockets.udp(originAddress);
    server.send(Buffer.alloc(2048), 6200 + family, viewerAddress);
    t.equal(await nextLength(player), 2048);
    player.send(Buffer.alloc(9000), server.address().port, originAddress);
    t.equal(await nextLength(server), 9000);
  });

  for (const strict of family === 4 ? [0, 1] : [0]) {
    t.test(`IPv${family}: the daemon's own flows reach it${strict ? ' under strict rp_filter' : ''}`, async (t) => {
      for (const name of ['conf/all/rp_filter', 'conf/all/src_valid_mark', 'fwmark_reflect', 'tcp_fwmark_accept']) {
        await sysctl(name, strict);
      }
      const port = 6000 + 10 * strict;
      t.equal(await whoAnswers(family), 'gateway');
      const upstream = await open('ask', viewerAddress, [originAddress, 554]);
      t.same(await upstream.events(1), [`heard origin for ${viewerAddress}`]);

      const media = await open('receive', viewerAddress, port, [originAddress, 0]);
      (await origin.sockets.udp(originAddress)).send(Buffer.alloc(1328), port, viewerAddress);
      await media.events(1);
      (await origin.sockets.udp(originAddress)).send(Buffer.alloc(2048), port, viewerAddress);
      t.same(await media.events(2), ['got 1328', 'got 2048'], 'media from any port, in fragments too');

      const player = await viewer.sockets.udp(viewerAddress, port + 1);
      const reports = await open('receive', originAddress, port + 1, [viewerAddress, port + 1]);
      player.send(Buffer.alloc(2048), port + 1, originAddress);
      t.same(await reports.events(1), ['got 2048']);

      const toNobody = await open('receive', originAddress, port + 2, [viewerAddress, port + 2]);
      t.same(await toNobody.events(1), ['refused'], 'an ICMP error from a viewer that has gone');
    });
  }
}

t.test("the operator's marks survive", async (t) => {
  await gateway.run(
    'nft',
    `table inet operator {
      chain early { type filter hook prerouting priority mangle; meta mark set 0x42; }
      chain late { type filter hook input priority filter; tcp dport 554 meta mark != 0x10000042 reject; }
    }`,
  );
  t.equal(await whoAnswers(4), 'gateway');
});
