/** The cluster's nodes and the titles that each holds. It joins through each member of etcd in turn, until it is closed. */
import { randomInt } from 'node:crypto';
import type { Scope } from '../base/scope.js';
import { describeOutage, remedyFor } from './advice.js';
import { type Compaction, Compactor } from './compactor.js';
import { LEASE_REVOKE } from './etcd/api.js';
import { type EtcdAccess, EtcdConnection } from './etcd/connection.js';
import { type Member, Membership } from './membership.js';
import type { Node } from './node.js';
import type { Publication } from './publisher.js';
import { WriteBudget } from './write-budget.js';

/** Each member of etcd is tried at most this often. */
const RETRY_MS = 1000;
/** A node that stops waits this long for its lease to be revoked. The lease would soon run out anyway. */
const LEAVE_MS = 1000;
const NO_NODES: ReadonlyMap<string, Node> = new Map();

export interface Self extends Publication {
  onJoined(): void;
  /** Called once for each outage of etcd, and again if its remedy changes. */
  onAlone(why: string): void;
  /** Called once for each thing that the operator should mend, although the cluster still works. */
  onAdvice(advice: string): void;
}

export class Directory {
  private readonly scope: Scope;
  private readonly member: Member;
  private membership: Membership | undefined;
  private running: Promise<void> | undefined;
  /** The failures since the node last joined, and the remedies that the operator has been told for them. */
  private outage = { failures: 0, told: new Set<string | undefined>() };

  constructor(
    owner: Scope,
    private readonly access: EtcdAccess,
    compaction: Compaction,
    private readonly self: Self,
  ) {
    const scope = (this.scope = owner.child());
    const given = new Set<string>();
    const advise = (advice: string): void => {
      if (!given.has(advice) && !scope.closed) self.onAdvice(advice);
      given.add(advice);
    };
    const compactor = new Compactor(scope, compaction, advise);
    this.member = { self, budget: new WriteBudget(scope), compactor, advise, lease: undefined };
  }

  get joined(): boolean {
    return this.membership?.joined !== undefined;
  }

  /** The other nodes, by name. The map is empty while etcd is unreachable, and this node then works alone. */
  get nodes(): ReadonlyMap<string, Node> {
    return this.membership?.joined?.mirror.nodes ?? NO_NODES;
  }

  holdersOf(key: string): string[] {
    return this.membership?.joined?.mirror.holdersOf(key) ?? [];
  }

  /** Notes that this node has gained or lost a title, so that the next round publishes the change. */
  touch(key: string): void {
    this.membership?.joined?.publisher.touch(key);
  }

  /** Claims the fetch from a position of a title. If another node has claimed it first, returns that node's name. */
  async claim(key: string, seconds: number): Promise<string | undefined> {
    const winner = await this.membership?.joined?.publisher.claim(key, seconds);
    return winner !== undefined && this.nodes.has(winner) ? winner : undefined;
  }

  get lease(): string | undefined {
    return this.member.lease;
  }

  /** With the lease of the process before this one, the other nodes see no change. */
  start(lease?: string): void {
    this.member.lease ??= lease;
    this.running ??= this.run();
  }

  async close(): Promise<void> {
    this.scope.close();
    await this.running;
  }

  private async run(): Promise<void> {
    const { urls } = this.access;
    // Starting anywhere spreads the nodes over etcd's members.
    for (let turn = randomInt(urls.length); !this.scope.closed; turn++) {
      await this.joinThrough(urls[turn % urls.length] ?? '');
      await this.scope.sleep(RETRY_MS / urls.length);
    }
  }

  /** Returns when that member of etcd is lost, or the directory is closed. */
  private async joinThrough(url: string): Promise<void> {
    const scope = this.scope.child();
    const etcd = new EtcdConnection(scope, this.access, url);
    this.membership = new Membership(scope, etcd, this.member);
    const onJoined = (): void => {
      this.outage = { failures: 0, told: new Set() };
      this.self.onJoined();
    };
    try {
      await scope.within(Infinity, this.membership.run(onJoined));
      const { lease } = this.member;
      if (lease !== undefined) await etcd.call(LEASE_REVOKE, { ID: lease }, LEAVE_MS);
    } catch (error) {
      if (!scope.closed) this.report(url, error);
    } finally {
      this.membership = undefined;
      scope.close();
      etcd.close();
    }
  }

  private report(url: string, error: unknown): void {
    const remedy = remedyFor(error);
    const triedAll = ++this.outage.failures >= this.access.urls.length;
    // At the start, one member that is down is no outage while others are still to be tried.
    if (this.outage.told.has(remedy) || !(this.joined || triedAll || remedy !== undefined)) return;
    this.outage.told.add(remedy);
    this.self.onAlone(describeOutage(url, error));
  }
}
