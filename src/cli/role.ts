import type { Gateway } from '../session/gateway.js';
import type { Front } from '../session/rtsp/front.js';
import type { RtspService } from '../session/rtsp/service.js';
import type { Configuration } from './config/load.js';

export type Undo = () => unknown;

/** What makes the daemon a gateway or a proxy. Making one checks that it can work, and changes nothing. */
export interface Role {
  frontOf(gateway: Gateway): Front;
  /** Starts to take viewers, and says where. */
  open(rtsp: RtspService, configuration: Configuration, undo: Undo[]): Promise<string>;
  /** Takes new settings, or throws and keeps the old. */
  apply(configuration: Configuration): Promise<void>;
  /** From now on new viewers go to their origins, if they have a way there. */
  standAside?(): Promise<void> | undefined;
  /** Runs when the sessions have ended. */
  close(): unknown;
}
