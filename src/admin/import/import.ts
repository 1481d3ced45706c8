/** Fills the store from a captured play, by the same path as from an origin on TCP. */
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { OperatorError } from '../../base/error.js';
import { Conduit } from '../../dataplane/conduit.js';
import type { Dataplane } from '../../dataplane/dataplane.js';
import { Inlet } from '../../dataplane/inlet.js';
import { idleDemand } from '../../playback/demand.js';
import { Fill } from '../../playback/fill.js';
import { PassiveSource } from '../../playback/source.js';
import type { Parts } from '../parts.js';
import { place, type Placing } from './placing.js';
import { type Imported, Recording } from './recording.js';

const MAX_HEAD_BYTES = 1 << 20;
/** With no goodbye, a recording that gets this near the duration has the title's end. */
const AT_END_SECONDS = 0.15;
/** The engine stops reading when the store has no room that can be freed. */
const STALL_MS = 10_000;
/** Packets behind a gap wait this long for it to close. */
const REORDER_MS = 600;

export type ImportParts = Pick<
  Parts,
  'scope' | 'dataplane' | 'cache' | 'schedulers' | 'history' | 'settings' | 'telemetry'
>;

/** What is written to `input` reaches the inlets as interleaved frames. */
class CaptureSource extends PassiveSource {
  override readonly unpaced = true;

  constructor(
    readonly input: Socket,
    readonly conduit: Conduit,
  ) {
    super();
  }

  static open(dataplane: Dataplane, { tracks }: Placing): CaptureSource {
    const source = new CaptureSource(...Conduit.paired(dataplane, Buffer.alloc(0)));
    source.input.setTimeout(STALL_MS, () => source.input.destroy(new Error('it stalled')));
    source.conduit.resume();
    for (const { channel, track, rtp } of tracks) {
      const settings = { leg: { conduit: source.conduit.handle, channel }, rtp };
      source.inlets.set(track, new Inlet(dataplane, settings, (event) => source.onEvent?.({ kind: 'inlet', event })));
    }
    return source;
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
    throw new OperatorError('the body does not begin as `ramreel import` begins it', { cause });
  }
}

export async function importRecording(parts: ImportParts, body: AsyncIterable<Buffer, undefined>): Promise<Imported> {
  const chunks = body[Symbol.asyncIterator]();
  try {
    return await store(parts, { next: () => chunks.next() });
  } finally {
    // A client that is cut off in mid-body would never read the answer.
    while ((await chunks.next().catch(() => undefined))?.value);
  }
}

async function store(parts: ImportParts, chunks: AsyncIterator<Buffer, undefined>): Promise<Imported> {
  const { scope, cache, history } = parts;
  const [recording, begun] = await readHead(chunks);
  // A title that is opened during an upgrade would be unknown to the next process.
  await new Promise<void>((open) => parts.dataplane.gate.pass(open));
  const placing = place(parts, recording);
  const { identity, startSeconds, tracks } = placing;
  const source = CaptureSource.open(parts.dataplane, placing);
  const title = cache.catalogue.open(identity);
  const [scheduler, bytesBefore] = [parts.schedulers.of(title), title.bytes()];
  const order = { source, fromSeconds: startSeconds, targetSeconds: startSeconds, driver: 'cache' } as const;
  const fill = new Fill(scope, cache, history, title, order, () => undefined);
  const demand = idleDemand(() => startSeconds);
  scheduler.join(demand);
  parts.telemetry.counters.fills++;
  title.firstStamp ??= placing.firstStamp;
  // The operator vouches that an imported title is a recording, so it needs no verification.
  title.verified = true;
  try {
    const unplaced = { start: startSeconds, first: false };
    fill.record({
      startSeconds,
      certainty: 'stated',
      anchorOf: (wanted) => tracks.find(({ track }) => track === wanted)?.anchor ?? unplaced,
    });
    source.input.write(begun);
    await Promise.all([
      pipeline({ [Symbol.asyncIterator]: () => chunks }, source.input),
      once(source.conduit, 'end'),
    ]).catch((cause: unknown) => {
      throw new OperatorError('its packets stopped coming, or the store has no room for them', { cause });
    });
    if ([...source.inlets.values()].some((inlet) => inlet.reception().lost !== 0)) await scope.sleep(REORDER_MS);
    for (const inlet of source.inlets.values()) inlet.pause();
    fill.readStatuses();
    const toSeconds = fill.headSeconds ?? startSeconds;
    const atEnd = tracks.length === 1 && toSeconds >= (identity.durationSeconds ?? Infinity) - AT_END_SECONDS;
    const unfinished = tracks.flatMap(({ track, ended }) => (ended || atEnd ? [] : track));
    if (fill.state.kind === 'done' && fill.state.outcome === 'mismatch')
      throw new OperatorError('it differs from what is cached under its URL. Purge that first');
    const missed = [...source.inlets].filter(([, inlet]) => inlet.status().position === undefined);
    // A track that the capture missed must not pass for a silent one.
    for (const [track] of missed) title.silent.delete(track);
    if (missed.length === tracks.length) throw new OperatorError('the capture has none of its media');
    if (missed.length === 0 && unfinished.length < tracks.length) fill.end(new Set(unfinished));
    fill.finish('stopped');
    // What --keep does not let stay goes now, so that it is not reported as stored.
    scheduler.leave(demand);
    scheduler.review();
    const [storedBytes, complete] = title.retired
      ? [0, false]
      : [Math.max(0, title.bytes() - bytesBefore), title.complete()];
    return { title: title.id, url: identity.url, fromSeconds: startSeconds, toSeconds, complete, storedBytes };
  } finally {
    fill.finish('stopped');
    scheduler.leave(demand);
  }
}
