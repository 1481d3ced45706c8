import { z } from 'zod';
import type { Namespace } from '../../lab/network/namespace.js';

const Count = z.object({ packets: z.number(), bytes: z.number() });
const Listing = z.object({ nftables: z.array(z.object({ counter: Count.optional() })) });

let lastTable = 0;

/** Counts the IPv4 packets that come into a namespace or leave it. Bytes include the IP header. */
export class Meter {
  private constructor(
    private readonly namespace: Namespace,
    private readonly table: string,
  ) {}

  /** `match` and `verdict` are in the language of nftables. */
  static async start(
    namespace: Namespace,
    hook: 'prerouting' | 'output',
    match: string,
    verdict: 'accept' | 'drop' = 'accept',
  ): Promise<Meter> {
    const table = `meter${++lastTable}`;
    const chain = `chain count { type filter hook ${hook} priority raw; ${match} counter name seen ${verdict}; }`;
    await namespace.run('nft', `table ip ${table} { counter seen { }; ${chain}; }`);
    return new Meter(namespace, table);
  }

  async read(): Promise<z.infer<typeof Count>> {
    const listing = await this.namespace.run('nft', '--json', `list counter ip ${this.table} seen`);
    return Count.parse(Listing.parse(JSON.parse(listing)).nftables.find(({ counter }) => counter)?.counter);
  }
}
