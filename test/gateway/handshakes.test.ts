// Who gets a connection whose handshake is out of the ordinary, on a router and on a bridge.
import { once } from 'node:events';
import t, { type Test } from 'tap';
import { LAN } from '../../lab/network/addresses.js';
import { bridgeNetfilter, bumpInTheWire } from '../../lab/network/layouts.js';
import { ask, createRig, intercept } from './rig.js';

for (const layout of ['a router', 'a bridge', 'a bridge with br_netfilter']) {
  t.test(layout, async (t) => {
    const { network, viewer, gateway, connect, whoAnswers } = await createRig(t);
    if (layout !== 'a router') {
      await bumpInTheWire(network);
      await gateway.script(bridgeNetfilter(layout !== 'a bridge'));
    }
    await intercept(gateway);

    const addRule = async (t: Test, hook: string, rule: string) => {
      await gateway.run('nft', `table inet operator { chain c { type filter hook ${hook} priority 0; ${rule}; }; }`);
      t.teardown(() => gateway.run('nft', 'delete table inet operator'));
    };
    const syncookies = (value: number) => gateway.script([`echo ${value} > /proc/sys/net/ipv4/tcp_syncookies`]);
    const viewerPorts = (range: string) => viewer.script([`echo ${range} > /proc/sys/net/ipv4/ip_local_port_range`]);

    for (const family of [4, 6] as const) {
      // The first SYN from this address to reach the input chain is the one with which the gateway tests it.
      const syn = `${family === 4 ? 'ip' : 'ip6'} saddr ${LAN.host(0, family)} tcp flags == syn`;

      await t.test(`IPv${family}: one lost packet of the gateway's test does not cost the cache`, async (t) => {
        await addRule(t, 'input', `${syn} numgen inc mod 1000 0 drop`);
        t.equal(await whoAnswers(family), 'gateway');
      });

      await t.test(`IPv${family}: a connection is routed from a port that has just been intercepted`, async (t) => {
        await viewerPorts('20000 20000');
        t.teardown(() => viewerPorts('32768 60999'));
        const first = await connect(family);
        t.match(await ask(first), /^gateway/);
        await once(first.resetAndDestroy(), 'close');
        await addRule(t, 'input', `${syn} drop`);
        t.equal(await whoAnswers(family), 'origin');
      });

      // The section on SYN cookies in docs/routers.md states this limit.
      if (layout === 'a bridge with br_netfilter') continue;
      await t.test(`IPv${family}: a handshake by SYN cookie completes`, async (t) => {
        if (layout === 'a router') await addRule(t, 'output', 'tcp sport 554 meta mark set 0x42');
        await syncookies(2);
        t.teardown(() => syncookies(1));
        t.equal(await whoAnswers(family), 'gateway');
      });
    }
  });
}
