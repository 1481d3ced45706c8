/** `ramreel import`. The capture is read here, so that the daemon never loads libpcap. */
import { createReadStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { isOutgoing, readIp, readSegment, TCP } from '../../protocol/capture/packet.js';
import { Fragments } from '../../protocol/capture/reassembly.js';
import { encodeFrame } from '../../protocol/rtsp/interleaved.js';
import type { Imported, Recording } from '../../session/import/recording.js';
import { type AdminOptions, ask } from '../admin/client.js';
import { CommandError } from '../failure.js';
import { formatTime } from '../format.js';
import { DsmccPlays } from './dsmcc-plays.js';
import { readFrames } from './libpcap.js';
import { type Reel, Reels } from './reel.js';
import { RtspPlays } from './rtsp-plays.js';

/** A bare stream is cut again, into seven TS packets at a time. */
const DATAGRAM_BYTES = 1316;

type Outcome = Imported | { readonly url: string; readonly skipped: string };

async function* bodyOf({ path, framed }: Reel, recording: Recording): AsyncGenerator<Buffer> {
  yield Buffer.from(`${JSON.stringify(recording)}\n`);
  for await (const chunk of createReadStream(path, { highWaterMark: 64 * DATAGRAM_BYTES }) as AsyncIterable<Buffer>) {
    const frameAt = (_: unknown, at: number): Buffer =>
      encodeFrame({ channel: 0, payload: chunk.subarray(at * DATAGRAM_BYTES, (at + 1) * DATAGRAM_BYTES) });
    yield framed ? chunk : Buffer.concat(Array.from({ length: Math.ceil(chunk.length / DATAGRAM_BYTES) }, frameAt));
  }
}

async function send(reel: Reel, options: AdminOptions): Promise<Outcome> {
  try {
    reel.flush();
    return await ask<Imported>(options, '/v1/import', Readable.from(bodyOf(reel, reel.describe())));
  } catch (error) {
    if (error instanceof CommandError && error.code === 'unreachable') throw error;
    return { url: reel.url, skipped: (error as Error).message.split('\n', 1).join() };
  }
}

function show(outcome: Outcome): string {
  if ('skipped' in outcome) return `skipped ${outcome.url}: ${outcome.skipped}`;
  const { url, fromSeconds, toSeconds, complete } = outcome;
  return `imported ${url}: ${formatTime(fromSeconds)}-${formatTime(toSeconds)}${complete ? ', and it is now whole' : ''}`;
}

export async function importCapture(path: string, options: AdminOptions): Promise<void> {
  await ask(options, '/v1/status');
  const directory = await mkdtemp(join(tmpdir(), 'ramreel-import-'));
  try {
    const reels = new Reels(directory);
    const [fragments, rtsp, dsmcc] = [new Fragments(), new RtspPlays(reels), new DsmccPlays(reels)];
    await readFrames(path, ({ bytes, link }) => {
      const piece = readIp(bytes, link);
      const packet = piece && fragments.take(piece);
      const segment = packet && readSegment(packet);
      if (segment?.protocol === TCP) rtsp.takeSegment(segment, isOutgoing(bytes, link));
      else if (segment) for (const plays of [rtsp, dsmcc]) plays.takeDatagram(segment, isOutgoing(bytes, link));
    });
    let imported = 0;
    for (const reel of reels.all) {
      const outcome = await send(reel, options);
      if ('title' in outcome) imported++;
      console.log(options.json ? JSON.stringify(outcome) : show(outcome));
    }
    if (imported === 0)
      throw new Error(
        `nothing in ${path} could be imported.\nIt must hold whole packets, from a DESCRIBE or a select on.`,
      );
  } finally {
    await rm(directory, { recursive: true });
  }
}
