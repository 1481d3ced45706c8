import type { Namespace } from '../network/namespace.js';
import { type Program, run } from '../program.js';
import { nowSeconds } from '../wait.js';

const FFMPEG = ['ffmpeg', '-nostdin', '-v', 'error', '-threads', '1'];
const HASH_PICTURES = '-map 0:v:0 -fps_mode passthrough -flush_packets 1 -f framemd5 -'.split(' ');
const SILENCE_LIMIT_MICROSECONDS = 10_000_000;
const LONGEST_PLAY_SECONDS = 60;
const PICTURE_LINE = /^0,.* ([0-9a-f]{32})$/gm;

/** Of RTSP. It means nothing for an http:// URL. */
export type FfmpegTransport = 'udp' | 'tcp' | 'udp_multicast' | 'http';

export interface Screening {
  /** The MD5 of each decoded picture. */
  pictures: string[];
  /** From starting ffmpeg to its first decoded picture. */
  startUpSeconds: number;
  /** What the decoder complained of. */
  errors: string;
}

function pictureHashes(framemd5: string): string[] {
  return Array.from(framemd5.matchAll(PICTURE_LINE), ([, hash = '']) => hash);
}

/** The MD5 of each picture in a file. */
export async function picturesOf(file: string): Promise<string[]> {
  return pictureHashes(await run(...FFMPEG, '-i', file, ...HASH_PICTURES));
}

/** Plays a title to its end, or for that many pictures, with ffmpeg, an unchanged player that knows nothing of the cache. */
export function playWithFfmpeg(
  namespace: Namespace,
  url: string,
  transport: FfmpegTransport,
  pictures?: number,
): Promise<Screening> {
  const manner = url.startsWith('rtsp') ? ['-rtsp_transport', transport] : [];
  const input = [...manner, '-timeout', String(SILENCE_LIMIT_MICROSECONDS), '-i', url];
  return screen(
    namespace.spawn([
      'timeout',
      '--foreground',
      '--signal=KILL',
      String(LONGEST_PLAY_SECONDS),
      ...FFMPEG,
      ...input,
      ...(pictures === undefined ? [] : ['-frames:v', String(pictures)]),
      ...HASH_PICTURES,
    ]),
  );
}

/** Pipes what a command writes into ffmpeg. */
export function screenPipe(namespace: Namespace, command: string[]): Promise<Screening> {
  const decoder = [...FFMPEG, '-analyzeduration 100000 -i -', ...HASH_PICTURES].join(' ');
  return screen(namespace.spawn(['bash', '-o', 'pipefail', '-c', `"$@" | ${decoder}`, 'bash', ...command]));
}

async function screen(ffmpeg: Program): Promise<Screening> {
  await ffmpeg.printed(/^0,/m);
  const startUpSeconds = nowSeconds() - ffmpeg.startedAtSeconds;
  const pictures = pictureHashes(await ffmpeg.output());
  // ffmpeg picks its UDP ports at random, and goes on to the next pair if another viewer has them.
  return { pictures, startUpSeconds, errors: ffmpeg.stderr.replace(/^.*bind failed: Address already in use\n/gm, '') };
}
