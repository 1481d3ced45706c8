import { type Engine, type Listener, Resource } from './dataplane.js';
import type { GroupCounts, InletReception, InletSettings, InletStatus, Intake, Leg, Recording } from './native.js';

/** Where one track from an origin comes in. While it is open, that flow no longer reaches the viewer by itself. */
export class Inlet extends Resource {
  constructor(dataplane: Engine, settings: InletSettings | number, listener: Listener) {
    super(
      dataplane,
      listener,
      typeof settings === 'number' ? settings : (handle) => dataplane.native.openInlet(handle, settings),
    );
  }

  move(leg: Leg): void {
    this.native.moveInlet(this.handle, leg);
  }

  join(interfaceName: string, source: string | undefined): void {
    this.native.joinGroup(this.handle, { interface: interfaceName, source });
  }

  groupCounts(): GroupCounts {
    return this.native.groupCounts(this.handle);
  }

  /** Keeps what comes next for `record` or `resume`, since media may overtake the reply that says where it belongs. */
  hold(): void {
    this.native.holdInlet(this.handle);
  }

  record(recording: Recording): void {
    this.native.record(this.handle, recording);
  }

  pause(): void {
    this.native.pauseInlet(this.handle);
  }

  resume(): void {
    this.native.resumeInlet(this.handle);
  }

  /** Stops, and marks the last packet as the title's last. */
  end(): void {
    this.native.endInlet(this.handle);
  }

  stop(): void {
    this.native.stopInlet(this.handle);
  }

  status(): InletStatus {
    return this.native.inletStatus(this.handle);
  }

  takeIntake(): Intake {
    return this.native.takeIntake(this.handle);
  }

  reception(): InletReception {
    return this.native.inletReception(this.handle);
  }

  /** The title's time at one of the origin's RTP timestamps. */
  timeOf(rtpTime: number): number | undefined {
    return this.native.timeOf(this.handle, rtpTime);
  }

  /** Sends a control message to the origin along the same flow. */
  say(bytes: Uint8Array, flowLabel: number): void {
    this.native.sayOnInlet(this.handle, bytes, flowLabel);
  }
}
