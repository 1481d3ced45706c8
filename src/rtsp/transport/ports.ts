import { randomInt } from 'node:crypto';
import type { Scope } from '../../base/scope.js';
import type { Network } from '../../dataplane/network.js';
import type { Settings } from '../../config/settings.js';

const MAX_TRIES = 64;

export class NoPortsError extends Error {}

/** Gives out pairs of UDP ports, the first of each even, on any address. */
export class Ports {
  private readonly taken = new Set<string>();
  private readonly byOwner = new WeakMap<Scope, string[]>();

  constructor(
    private readonly network: Pick<Network, 'portIsFree'>,
    private readonly settings: Pick<Settings, 'ports'>,
  ) {}

  /** The pair is given back when `owner` closes. */
  take(address: string, owner: Scope): { rtp: number; rtcp: number } {
    const { from, to } = this.settings.ports;
    const [first, count] = [Math.ceil(from / 2), Math.floor((to + 1) / 2) - Math.ceil(from / 2)];
    const start = randomInt(count);
    for (let step = 0, tries = 0; step < count && tries < MAX_TRIES; step++) {
      const rtp = 2 * (first + ((start + step) % count));
      const key = `${address} ${rtp}`;
      if (this.taken.has(key)) continue;
      tries++;
      if (![rtp, rtp + 1].every((port) => this.network.portIsFree({ address, port }))) continue;
      this.claim([key], owner);
      return { rtp, rtcp: rtp + 1 };
    }
    throw new NoPortsError(`no pair of UDP ports from ${from} to ${to} is free`);
  }

  /** The pairs that an owner has, as `claim` takes them. */
  heldBy(owner: Scope): readonly string[] {
    return this.byOwner.get(owner) ?? [];
  }

  claim(keys: readonly string[], owner: Scope): void {
    this.byOwner.set(owner, [...this.heldBy(owner), ...keys]);
    for (const key of keys) {
      this.taken.add(key);
      owner.own(() => this.taken.delete(key));
    }
  }
}
