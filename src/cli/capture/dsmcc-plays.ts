/**
 * Follows the DSM-CC sessions in a capture. A title is told from its other editions by its first and last key pictures,
 * so only a play from its start to its end can be used.
 */
import { remember } from '../../cache/remember.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import type { Segment } from '../../protocol/capture/packet.js';
import { decode } from '../../protocol/dsmcc/codec.js';
import { type Command, isCommand } from '../../protocol/dsmcc/messages.js';
import { type Edition, editionOf, identityOf, SAMPLE_BYTES } from '../../session/dsmcc/edition.js';
import { TitleFile } from '../dsmcc/title-file.js';
import type { Reel, Reels } from './reel.js';

interface Selection {
  readonly bitstreamId: number;
  atStart: boolean;
  /** The way that its first media went. */
  outgoing?: boolean;
  reel?: Reel | undefined;
}

function editionIn(path: string): Edition {
  const file = TitleFile.open(path);
  try {
    const { byte, pts } = file.points.at(-1) ?? file.firstPoint;
    return editionOf(file.firstPoint.pts, pts, file.read(byte, SAMPLE_BYTES));
  } finally {
    file.close();
  }
}

export class DsmccPlays {
  /** By the flow from the origin. */
  private readonly selections = new Map<string, Selection>();

  constructor(private readonly reels: Reels) {}

  takeDatagram({ from, to, payload }: Segment, outgoing: boolean): void {
    const message = decode(payload);
    if (isCommand(message)) return this.takeCommand(message, `${formatEndpoint(to)} ${formatEndpoint(from)}`, to);
    const selection = this.selections.get(`${formatEndpoint(from)} ${formatEndpoint(to)}`);
    const reel = selection?.reel;
    if (message.type === 'foreign' && reel && (selection.outgoing ??= outgoing) === outgoing) reel.add(payload);
    if (message.type !== 'error-ack' || !reel) return;
    reel.describe = () => ({
      protocol: 'dsmcc',
      origin: from,
      bitstreamId: selection.bitstreamId,
      edition: editionIn(reel.path),
    });
    selection.reel = undefined;
  }

  private takeCommand(command: Command, flow: string, origin: Segment['to']): void {
    if (command.type === 'select')
      return remember(this.selections, flow, { bitstreamId: command.bitstreamId, atStart: true });
    const selection = this.selections.get(flow);
    const stands = command.type === 'jump' && command.amountTicks === 0 && selection?.atStart;
    if (!selection || stands || command.type === 'pause' || command.type === 'resume') return;
    const whole =
      command.type === 'play' &&
      command.direction === 'forward' &&
      command.speed === 'normal' &&
      command.durationTicks === Infinity &&
      selection.atStart;
    const reel =
      command.type === 'play' ? this.reels.open(identityOf(origin, selection.bitstreamId).url, false) : undefined;
    selection.atStart = false;
    selection.reel = whole ? reel : undefined;
    if (!reel) return;
    reel.describe = () => {
      throw new Error("it does not run from the title's start to its end");
    };
  }
}
