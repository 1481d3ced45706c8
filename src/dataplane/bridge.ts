import { type Engine, Resource } from './dataplane.js';
import type { BridgeSide } from './native.js';

/** Passes packets both ways between two legs, and keeps none. */
export class Bridge extends Resource {
  constructor(dataplane: Engine, sides: readonly [BridgeSide, BridgeSide] | number) {
    super(
      dataplane,
      () => undefined,
      typeof sides === 'number' ? sides : (handle) => dataplane.native.openBridge(handle, ...sides),
    );
  }

  /** While it is held, datagrams wait in their sockets. */
  hold(held: boolean): void {
    this.native.holdBridge(this.handle, held);
  }
}
