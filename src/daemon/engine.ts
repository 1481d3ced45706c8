/** Starts the dataplane on the best port that this machine has, and says what to do if it cannot. */
import { dirname } from 'node:path';
import { Dataplane } from '../dataplane/dataplane.js';
import { addon, type Ports } from '../dataplane/native.js';
import { messageOf, OperatorError } from '../base/error.js';
import { formatBytes } from '../base/format.js';
import type { Mode, Options } from '../config/options.js';

export interface Engine {
  readonly dataplane: Dataplane;
  readonly port: 'xdp' | 'packet' | 'socket';
  readonly why: string;
}

function explain(cause: unknown, { store, memory }: Options): OperatorError {
  const detail = messageOf(cause);
  if (detail.startsWith('use the xdp')) return new OperatorError(`cannot ${detail}.\nUse --io packet.`, { cause });
  if (/packet socket|virtio/.test(detail)) return new OperatorError(`cannot ${detail}.\nUse --io socket.`, { cause });
  const advice = /space|memory|too large/i.test(detail)
    ? `Lower --memory, enlarge ${dirname(store)}, or put --store on a larger tmpfs.`
    : `Choose another file with --store${/version|not a ramreel/.test(detail) ? ', or delete this one' : ''}.`;
  return new OperatorError(`cannot make a store of ${formatBytes(memory)} in ${store}: ${detail}.\n${advice}`, {
    cause,
  });
}

function reasonFor(mode: Mode, { io }: Options, { xdp, zeroCopy }: Ports): string {
  if (io !== 'auto') return xdp && !zeroCopy ? 'as asked, in copy mode' : 'as asked';
  return mode === 'proxy' ? 'a proxy needs no privileges' : 'it works with any driver, and xdp must be asked for';
}

export function openEngine(
  mode: Mode,
  options: Options,
  onError: (error: unknown) => void,
  inheritedStore?: number,
): Engine {
  const { io, lan: [lan = ''] = [], wan: [wan = ''] = [], workers, cpus = [] } = options;
  if (mode === 'proxy' && io === 'xdp') throw new OperatorError('the xdp port is for a gateway.\nLeave --io out.');
  const packetPort = io === 'auto' ? mode === 'gateway' : io !== 'socket';
  const xdp = io === 'xdp' ? { lan, wan } : undefined;
  const store = { storePath: options.store, storeBytes: options.memory, inheritedStore };
  addon();
  try {
    const dataplane = new Dataplane(
      {
        ...store,
        packetPort,
        xdp,
        workers,
        cpus,
        burstSeconds: options.burst / 1000,
        tcpBurstSeconds: options.tcpBurst / 1000,
      },
      onError,
    );
    const ports = dataplane.native.ports();
    return {
      dataplane,
      port: ports.xdp ? 'xdp' : packetPort ? 'packet' : 'socket',
      why: reasonFor(mode, options, ports),
    };
  } catch (cause) {
    throw explain(cause, options);
  }
}
