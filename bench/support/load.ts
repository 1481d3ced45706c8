/** Traffic that has nothing to do with the cache: from the kernel's pktgen where there is one, or else from trafgen. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Lab } from '../../lab/lab.js';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { HOST_DEVICE, LAN_DEVICE } from '../../lab/network/network.js';
import { nowSeconds } from '../../lab/wait.js';
import { Meter } from './meter.js';

const DISCARD_PORT = 9;
const FRAME_BYTES = 64;

export class Load {
  private constructor(
    private readonly lab: Lab,
    readonly generator: 'pktgen' | 'trafgen',
    private readonly gatewayMac: string,
    private readonly meter: Meter,
  ) {}

  static async open(lab: Lab): Promise<Load> {
    const { viewer, gateway, origin } = lab.network;
    const pktgen = await viewer.spawn(['sh', '-c', 'modprobe -q pktgen; test -e /proc/net/pktgen/pgctrl']).ended;
    const mac = /ether (\S+)/.exec(await gateway.run('ip', 'link', 'show', LAN_DEVICE))?.[1] ?? '';
    const meter = await Meter.start(origin, 'prerouting', `udp dport ${DISCARD_PORT}`, 'drop');
    return new Load(lab, pktgen.status === 0 ? 'pktgen' : 'trafgen', mac, meter);
  }

  /** Sends small UDP packets from the LAN as fast as one core can, and returns how many a second reached the origin. */
  async packetsPerSecond(count: number): Promise<number> {
    const before = await this.meter.read();
    const seconds = await this[this.generator](count);
    return ((await this.meter.read()).packets - before.packets) / seconds;
  }

  private async pktgen(count: number): Promise<number> {
    const fields = [
      `count ${count}`,
      `pkt_size ${FRAME_BYTES}`,
      `dst_mac ${this.gatewayMac}`,
      `dst ${WAN.host(0, 4)}`,
      `src_min ${LAN.host(0, 4)}`,
      `src_max ${LAN.host(0, 4)}`,
    ];
    const result = await this.lab.network.viewer.script([
      'cd /proc/net/pktgen',
      'echo rem_device_all > kpktgend_0',
      `echo add_device ${HOST_DEVICE} > kpktgend_0`,
      ...fields.map((field) => `echo ${field} > ${HOST_DEVICE}`),
      'echo start > pgctrl',
      `cat ${HOST_DEVICE}`,
    ]);
    return Number(/Result: OK: (\d+)/.exec(result)?.[1]) / 1e6;
  }

  private async trafgen(count: number): Promise<number> {
    const file = join(this.lab.directory, 'load.cfg');
    const headers = `eth(da=${this.gatewayMac}), ipv4(sa=${LAN.host(0, 4)}, da=${WAN.host(0, 4)}, ttl=64), udp(sp=9, dp=${DISCARD_PORT})`;
    await writeFile(file, `{ ${headers}, fill(0, ${FRAME_BYTES - 42}) }`);
    // The last two flags keep it from changing the machine's own settings.
    const flags = ['--cpus', '1', '--num', String(count), '--no-cpu-stats', '--no-sock-mem', '--notouch-irq'];
    const start = nowSeconds();
    await this.lab.network.viewer.run('trafgen', '--dev', HOST_DEVICE, '--conf', file, ...flags);
    return nowSeconds() - start;
  }
}
