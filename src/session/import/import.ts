/** Fills the store from a recording, by the same path as from an origin on TCP. */
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { Conduit } from '../../dataplane/conduit.js';
import { Inlet } from '../../dataplane/inlet.js';
import { addon } from '../../dataplane/native.js';
import { GatewayError } from '../../gateway/error.js';
import { Fill } from '../fill.js';
import type { Gateway } from '../gateway.js';
import { idleDemand } from '../need.js';
import { type Answer, type Arm, Nowhere } from '../source.js';
import { place, type Placing } from './placing.js';
import { type Imported, Recording } from './recording.js';

const MAX_HEAD_BYTES = 1 << 20;
/** With no goodbye, a recording that gets this near the duration has the title's end. */
const AT_END_SECONDS = 0.15;
/** The engine stops reading when the store has no room that can be freed. */
const STALL_MS = 10_000;
/** Packets behind a gap wait this long for it to close. */
const REORDER_MS = 150;

class Tape extends Nowhere {
  override readonly hasty = true;
  readonly input: Socket;
  readonly conduit: Conduit;

  constructor(
    { dataplane }: Gateway,
    private readonly placing: Placing,
  ) {
    super();
    const [nearFd, farFd] = addon().socketPair();
    this.input = new Socket({ fd: nearFd, allowHalfOpen: true });
    this.input.setTimeout(STALL_MS, () => this.input.destroy(new Error('it stalled')));
    this.conduit = new Conduit(dataplane, farFd, Buffer.alloc(0)).resume();
    closeSync(farFd);
    for (const { channel, track, rtp } of placing.tracks) {
      const settings = { leg: { conduit: this.conduit.handle, channel }, rtp };
      this.inlets.set(track, new Inlet(dataplane, settings, (event) => this.listener?.onInletEvent(event)));
    }
  }

  override request(_title: unknown, start: number, arm: Arm): Promise<Answer> {
    arm(
      start,
      (wanted) => this.placing.tracks.find(({ track }) => track === wanted)?.anchor ?? { start, first: false },
    );
    return Promise.resolve('started');
  }

  override close(): Promise<void> {
    this.closeInlets();
    this.conduit.destroy();
    this.input.destroy();
    return Promise.resolve();
  }
}

async function readHead(chunks: AsyncIterator<Buffer, undefined>): Promise<[Recording, Buffer]> {
  let bytes = Buffer.alloc(0);
  while (!bytes.includes('\n') && bytes.length < MAX_HEAD_BYTES) {
    const { value } = await chunks.next();
    if (!value) break;
    bytes = Buffer.concat([bytes, value]);
  }
  const end = bytes.indexOf('\n');
  try {
    return [Recording.parse(JSON.parse(bytes.toString('utf8', 0, end))), bytes.subarray(end + 1)];
  } catch (cause) {
    throw new GatewayError('the body does not begin as `ramreel import` begins it', { cause });
  }
}

export async function importRecording(gateway: Gateway, body: AsyncIterable<Buffer, undefined>): Promise<Imported> {
  const chunks = body[Symbol.asyncIterator]();
  const [recording, begun] = await readHead(chunks);
  const placing = place(gateway, recording);
  const { identity, startSeconds, tracks } = placing;
  const supply = gateway.supplyOf(gateway.catalogue.open(identity));
  const { title } = supply;
  const tape = new Tape(gateway, placing);
  const fill = new Fill(gateway, title, tape, startSeconds, startSeconds, {
    onChange: () => undefined,
    onOutcome: () => undefined,
  });
  const demand = idleDemand(tape, () => startSeconds);
  supply.demands.add(demand);
  title.firstStamp ??= placing.firstStamp;
  try {
    await fill.begin();
    tape.input.write(begun);
    await Promise.all([
      pipeline({ [Symbol.asyncIterator]: () => chunks }, tape.input),
      once(tape.conduit, 'end'),
    ]).catch((cause: unknown) => {
      throw new GatewayError('its packets stopped coming, or the store has no room for them', { cause });
    });
    await sleep(REORDER_MS);
    for (const inlet of tape.inlets.values()) inlet.pause();
    fill.readStatuses();
    const toSeconds = fill.headSeconds ?? startSeconds;
    const atEnd = tracks.length === 1 && toSeconds >= (identity.durationSeconds ?? Infinity) - AT_END_SECONDS;
    const unfinished = tracks.flatMap(({ track, ended }) => (ended || atEnd ? [] : track));
    if (fill.outcome === 'mismatch')
      throw new GatewayError('it differs from what is cached under its URL. Purge that first');
    // A track that the capture missed must not pass for a silent one.
    const heard = [...tape.inlets.values()].every((inlet) => inlet.status().position !== undefined);
    if (heard && unfinished.length < tracks.length) fill.onEnd(new Set(unfinished));
    return { title: title.id, url: identity.url, fromSeconds: startSeconds, toSeconds, complete: title.complete() };
  } finally {
    fill.finish('stopped');
    await tape.close();
    supply.leave(demand, false);
  }
}
