/** Imports the plays in a capture file. The file is read in this process, so that the daemon never loads libpcap. */
import { createReadStream } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { isOutgoing, readIp, readSegment, TCP } from '../../protocol/capture/packet.js';
import { Fragments } from '../../protocol/capture/reassembly.js';
import { encodeFrame } from '../../protocol/rtsp/interleaved.js';
import type { Imported, Recording } from '../../admin/import/recording.js';
import type { AdminClient } from '../../admin/client.js';
import { CommandError } from '../../base/command-error.js';
import { DsmccPlayExtractor } from './dsmcc-plays.js';
import { readFrames } from './libpcap.js';
import { type PlayFile, PlayFiles } from './play-file.js';
import { RtspPlayExtractor } from './rtsp-plays.js';

/** A stream without RTP is split into datagrams of seven TS packets. */
const DATAGRAM_BYTES = 1316;

export type ImportOutcome = Imported | { readonly url: string; readonly skipped: string };

async function* bodyOf({ path, framed }: PlayFile, recording: Recording): AsyncGenerator<Buffer> {
  yield Buffer.from(`${JSON.stringify(recording)}\n`);
  for await (const chunk of createReadStream(path, { highWaterMark: 64 * DATAGRAM_BYTES }) as AsyncIterable<Buffer>) {
    const frameAt = (_: unknown, at: number): Buffer =>
      encodeFrame({ channel: 0, payload: chunk.subarray(at * DATAGRAM_BYTES, (at + 1) * DATAGRAM_BYTES) });
    yield framed ? chunk : Buffer.concat(Array.from({ length: Math.ceil(chunk.length / DATAGRAM_BYTES) }, frameAt));
  }
}

async function send(playFile: PlayFile, admin: AdminClient): Promise<ImportOutcome> {
  try {
    playFile.flush();
    return await admin.request<Imported>('/v1/import', Readable.from(bodyOf(playFile, playFile.describe())));
  } catch (error) {
    if (error instanceof CommandError && error.code === 'unreachable') throw error;
    return { url: playFile.url, skipped: (error as Error).message.split('\n', 1).join() };
  }
}

/** Sends each play in a capture to the daemon, and yields its outcome. Throws at the end if nothing was stored. */
export async function* importCapture(admin: AdminClient, path: string): AsyncGenerator<ImportOutcome> {
  await admin.request('/v1/status');
  const directory = await mkdtemp(join(tmpdir(), 'ramreel-import-'));
  try {
    const playFiles = new PlayFiles(directory);
    const [fragments, rtsp, dsmcc] = [
      new Fragments(),
      new RtspPlayExtractor(playFiles),
      new DsmccPlayExtractor(playFiles),
    ];
    await readFrames(path, ({ bytes, link }) => {
      const piece = readIp(bytes, link);
      const packet = piece && fragments.take(piece);
      const segment = packet && readSegment(packet);
      if (segment?.protocol === TCP) rtsp.onSegment(segment, isOutgoing(bytes, link));
      else if (segment) for (const plays of [rtsp, dsmcc]) plays.onDatagram(segment, isOutgoing(bytes, link));
    });
    const outcomes: Imported[] = [];
    for (const playFile of playFiles.all) {
      const outcome = await send(playFile, admin);
      if ('title' in outcome) outcomes.push(outcome);
      yield outcome;
    }
    if (outcomes.length > 0 && outcomes.every(({ storedBytes }) => storedBytes === 0))
      throw new Error(
        `nothing of ${path} has been stored.\nThe cache held it already, or its settings do not keep it.`,
      );
    if (outcomes.length === 0)
      throw new Error(
        `nothing in ${path} could be imported.\nIt must hold whole packets, from a DESCRIBE or a select on.`,
      );
  } finally {
    await rm(directory, { recursive: true });
  }
}
