import { RequestRate } from '../../base/request-rate.js';
import type { Cancel } from '../../base/clock.js';
import type { Scope } from '../../base/scope.js';
import { Tally } from '../../base/tally.js';
import type { Settings } from '../../config/settings.js';
import type { Counters } from '../../telemetry/counters.js';
import type { ServerConnection } from './connection.js';

export const MAX_CONNECTIONS = 16_384;
/** A whole building may share one address. */
export const MAX_CONNECTIONS_PER_ADDRESS = 2048;
/** Of unfinished and waiting requests and of unread answers, on all connections together. */
export const MAX_HELD_BYTES = 64 << 20;
const SWEEP_MS = 1000;

export type ConnectionLimits = Pick<Settings, 'maxRequestsPerSecond' | 'idleSeconds'>;

/** Limits what RTSP connections may take, so that no viewer can cost the others theirs. */
export class ConnectionLimiter {
  private readonly held = new Map<ServerConnection, number>();
  private readonly countsByAddress = new Tally();
  private readonly rate: RequestRate;
  private heldBytes = 0;
  private stopSweeping: Cancel | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly limits: ConnectionLimits,
    private readonly counters: Counters,
    private readonly inUse: (connection: ServerConnection) => boolean,
  ) {
    this.rate = new RequestRate(scope);
  }

  get connections(): ServerConnection[] {
    return [...this.held.keys()];
  }

  admits(address: string): boolean {
    const count = this.countsByAddress.of(address);
    const admitted = this.held.size < MAX_CONNECTIONS && count < MAX_CONNECTIONS_PER_ADDRESS;
    if (!admitted) this.counters.refusedViewers++;
    return admitted;
  }

  enter(connection: ServerConnection): void {
    this.held.set(connection, 0);
    this.countsByAddress.add(connection.viewer.address, 1);
    this.stopSweeping ??= this.scope.every(SWEEP_MS, () => this.sweep());
  }

  leave(connection: ServerConnection): void {
    this.heldBytes -= this.held.get(connection) ?? 0;
    if (this.held.delete(connection)) this.countsByAddress.add(connection.viewer.address, -1);
    if (this.held.size > 0) return;
    this.stopSweeping?.();
    this.stopSweeping = undefined;
  }

  admitsRequest({ viewer: { address } }: ServerConnection): boolean {
    const admitted = this.rate.admits(address, this.limits.maxRequestsPerSecond);
    if (!admitted) this.counters.refusedRequests++;
    return admitted;
  }

  /** Past the limit, those that hold more than their share are closed. An ordinary request is well below that. */
  weigh(connection: ServerConnection): void {
    const before = this.held.get(connection);
    if (before === undefined) return;
    const { heldBytes } = connection;
    const greedy = this.heldBytes + heldBytes - before > MAX_HELD_BYTES && heldBytes > MAX_HELD_BYTES / MAX_CONNECTIONS;
    this.heldBytes += (greedy ? 0 : heldBytes) - before;
    this.held.set(connection, greedy ? 0 : heldBytes);
    if (!greedy) return;
    this.counters.refusedViewers++;
    connection.turnAway(503);
  }

  private sweep(): void {
    const idleSinceMs = this.scope.nowMs() - 1000 * this.limits.idleSeconds;
    for (const [connection, bytes] of this.held) {
      if (bytes > 0) this.weigh(connection);
      if (connection.heardMs > idleSinceMs) continue;
      if (this.inUse(connection)) connection.heardMs = this.scope.nowMs();
      else connection.close();
    }
  }
}
