import { LAN_DEVICE, type Network } from './network.js';

/** Limits all that the gateway sends to its viewers, behind a queue of that many milliseconds. */
export async function narrowLan({ gateway }: Network, bitsPerSecond: number, queueMs = 100): Promise<void> {
  await gateway.script([
    `tc qdisc replace dev ${LAN_DEVICE} root tbf rate ${bitsPerSecond} burst 6kb latency ${queueMs}ms`,
  ]);
}

export async function widenLan({ gateway }: Network): Promise<void> {
  await gateway.script([`tc qdisc delete dev ${LAN_DEVICE} root`]);
}
