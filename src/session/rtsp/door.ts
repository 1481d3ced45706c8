import { remember } from '../../cache/remember.js';
import type { Gateway } from '../gateway.js';
import type { Connection } from './connection.js';

export const MAX_CONNECTIONS = 16_384;
/** A whole building may share one address. */
export const MAX_CONNECTIONS_PER_ADDRESS = 2048;
/** Of unfinished and waiting requests and of unread answers, on all connections together. */
export const MAX_HELD_BYTES = 64 << 20;
/** An address may use up this many seconds' requests at once. */
const BURST_SECONDS = 10;
const SWEEP_MS = 1000;

/** What RTSP connections may take, so that no viewer can cost the others theirs. */
export class Door {
  private readonly held = new Map<Connection, number>();
  private readonly countsByAddress = new Map<string, number>();
  /** When each address will have its whole burst again. */
  private readonly rested = new Map<string, number>();
  private heldBytes = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly gateway: Gateway,
    private readonly inUse: (connection: Connection) => boolean,
  ) {}

  admits(address: string): boolean {
    const count = this.countsByAddress.get(address) ?? 0;
    const admitted = this.held.size < MAX_CONNECTIONS && count < MAX_CONNECTIONS_PER_ADDRESS;
    if (!admitted) this.gateway.counters.refusedViewers++;
    return admitted;
  }

  enter(connection: Connection): void {
    this.held.set(connection, 0);
    this.count(connection, 1);
    this.timer ??= setInterval(() => this.gateway.guard(() => this.sweep()), SWEEP_MS).unref();
  }

  leave(connection: Connection): void {
    this.heldBytes -= this.held.get(connection) ?? 0;
    if (this.held.delete(connection)) this.count(connection, -1);
    if (this.held.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  admitsRequest({ viewer: { address } }: Connection): boolean {
    const now = performance.now() / 1000;
    const rested = Math.max(now, this.rested.get(address) ?? 0) + 1 / this.gateway.settings.maxRequestsPerSecond;
    const admitted = rested - now <= BURST_SECONDS;
    if (admitted) remember(this.rested, address, rested);
    else this.gateway.counters.refusedRequests++;
    return admitted;
  }

  /** Past the limit, those that hold more than their share are closed. An ordinary request is well below that. */
  weigh(connection: Connection): void {
    const before = this.held.get(connection);
    if (before === undefined) return;
    const { heldBytes } = connection;
    const greedy = this.heldBytes + heldBytes - before > MAX_HELD_BYTES && heldBytes > MAX_HELD_BYTES / MAX_CONNECTIONS;
    this.heldBytes += (greedy ? 0 : heldBytes) - before;
    this.held.set(connection, greedy ? 0 : heldBytes);
    if (!greedy) return;
    this.gateway.counters.refusedViewers++;
    connection.turnAway(503);
  }

  private count({ viewer: { address } }: Connection, change: number): void {
    const count = (this.countsByAddress.get(address) ?? 0) + change;
    if (count > 0) this.countsByAddress.set(address, count);
    else this.countsByAddress.delete(address);
  }

  private sweep(): void {
    const idleSinceMs = performance.now() - 1000 * this.gateway.settings.idleSeconds;
    for (const [connection, bytes] of this.held) {
      if (bytes > 0) this.weigh(connection);
      if (connection.heardMs > idleSinceMs) continue;
      if (this.inUse(connection)) connection.heardMs = performance.now();
      else connection.close();
    }
  }
}
