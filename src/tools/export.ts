/** Saves a clip that the daemon cuts, as MPEG-TS or as MP4. */
import { randomBytes } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { rename, rm } from 'node:fs/promises';
import { extname } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { CommandError } from '../base/command-error.js';
import { messageOf } from '../base/error.js';
import { causeOf } from '../base/text-file.js';
import type { ClipPart } from '../http/export.js';

/** The stream types of a PMT that the MP4 library does not know. It only warns of them, and lists no track. */
const OTHER_VIDEO = [0x01, 0x02, 0x10, 0x33, 0x42, 0xd1, 0xd2, 0xea];
const OTHER_SOUND = [0x11, 0x1c, 0x2d, 0x80, 0x83];

/** Nothing is decoded. Returns the names of the tracks that MP4 could not take. */
async function toMp4(from: string, to: string): Promise<string[]> {
  const { Conversion, FilePathSource, FilePathTarget, Input, Logging, LogLevel, Mp4OutputFormat, MPEG_TS, Output } =
    await import('mediabunny');
  Logging.level = LogLevel.Silent;
  const unknown: number[] = [];
  const stopListening = Logging.on('warn', ([text]) =>
    unknown.push(Number(/stream_type (0x\w+)/.exec(String(text))?.[1])),
  );
  const input = new Input({ source: new FilePathSource(from), formats: [MPEG_TS] });
  try {
    const output = new Output({ format: new Mp4OutputFormat(), target: new FilePathTarget(to) });
    // Times shortly before the wrap of the 33-bit clock are read as negative, and would be cut off by default.
    const trim = { start: await input.getFirstTimestamp() };
    const conversion = await Conversion.init({
      input,
      output,
      trim,
      copy: { mode: 'forced', shiftTolerance: Infinity },
    });
    const lost = [
      ...conversion.discardedTracks.map(({ track }) => track.type),
      ...unknown.flatMap((type) => (OTHER_VIDEO.includes(type) ? 'video' : OTHER_SOUND.includes(type) ? 'audio' : [])),
    ];
    if (!conversion.isValid || lost.includes('video'))
      throw new Error('only H.264, H.265, AAC, AC-3 and MPEG audio are copied into MP4');
    await conversion.execute();
    return lost;
  } catch (cause) {
    throw new CommandError('failed', `cannot write it as MP4 (${messageOf(cause)}). Save it as .ts instead`);
  } finally {
    stopListening();
    input.dispose();
  }
}

/** The file appears only when it is whole. Returns the tracks that have been left out of it. */
export async function saveClip(
  parts: AsyncIterable<ClipPart>,
  path: string,
  onProgress: (part: ClipPart) => void,
  signal: AbortSignal,
): Promise<string[]> {
  const draft = `${path}.${randomBytes(4).toString('hex')}`;
  const [stream, mp4] = [`${draft}.ts`, `${draft}.mp4`];
  let last: ClipPart | undefined;
  async function* packets(): AsyncGenerator<Buffer> {
    for await (const part of parts) {
      onProgress((last = part));
      yield part.packets;
    }
  }
  try {
    await pipeline(packets, createWriteStream(stream, { flags: 'wx' }), { signal });
    if (!last?.done) throw new CommandError('failed', 'the daemon has stopped or been upgraded');
    const asMp4 = extname(path).toLowerCase() === '.mp4';
    const lost = asMp4 ? await toMp4(stream, mp4) : [];
    await rename(asMp4 ? mp4 : stream, path);
    return [...last.leftOut, ...lost];
  } catch (error) {
    if (signal.aborted) throw new CommandError('failed', 'it has been interrupted');
    throw error instanceof CommandError ? error : new CommandError('failed', `cannot write ${path}: ${causeOf(error)}`);
  } finally {
    await Promise.all([stream, mp4].map((each) => rm(each, { force: true }).catch(() => undefined)));
  }
}
