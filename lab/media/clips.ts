import { createHash, randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { run } from '../program.js';

const CACHE = fileURLToPath(new URL('../../node_modules/.cache/ramreel-clips', import.meta.url));

export const FRAMES_PER_SECOND = 25;

// Each encoder makes a closed group of pictures a second, with B-frames where the codec has them.
const MPEG_GROUPS = '-bf 2 -flags +cgop -sc_threshold 1000000000';
const ENCODERS = {
  h264: '-c:v libx264 -preset veryfast -bf 2 -x264-params scenecut=0:b-adapt=0',
  h265: '-c:v libx265 -preset ultrafast -x265-params scenecut=0:open-gop=0:bframes=2:log-level=error',
  mpeg4: `-c:v mpeg4 ${MPEG_GROUPS}`,
  mpeg2: `-c:v mpeg2video ${MPEG_GROUPS}`,
  // RTP carries no Huffman tables, and expects two quantisation tables.
  mjpeg: '-c:v mjpeg -huffman default -force_duplicated_matrix 1 -pix_fmt yuvj420p',
};

const CONTAINERS = {
  mp4: '-c:a aac -f mp4',
  ts: '-c:a mp2 -f mpegts',
  ps: '-c:a mp2 -f vob',
};

export type Codec = keyof typeof ENCODERS;

export interface Recipe {
  codec: Codec;
  container: keyof typeof CONTAINERS;
  seconds: number;
  /** Silence makes every audio packet like the last, so that none can be placed by its content. */
  audio: 'noise' | 'silence' | 'none';
  videoKbps: number;
  size: `${number}x${number}`;
  /** Clips that differ only in this have the same description, and no picture or sound in common. */
  edition: number;
  /** Added to the stream's own clock. */
  clockOffsetSeconds?: number;
  keyFrameSeconds?: number;
}

const USUAL: Recipe = {
  codec: 'h264',
  container: 'mp4',
  seconds: 6,
  audio: 'noise',
  videoKbps: 800,
  size: '320x176',
  edition: 1,
};

/** About 21 MB: more than the smallest store holds. */
export const OVERSIZE = { seconds: 12, videoKbps: 14_000, size: '640x352', audio: 'none' } satisfies Partial<Recipe>;

export interface Clip {
  file: string;
  codec: Codec;
  seconds: number;
  hasAudio: boolean;
}

function ffmpegOptions(recipe: Recipe): string[] {
  const {
    codec,
    container,
    seconds,
    audio,
    videoKbps,
    size,
    edition,
    clockOffsetSeconds,
    keyFrameSeconds = 1,
  } = recipe;
  // Grain makes every packet unique, and lets a small picture use up its bit rate.
  const grain = `noise=all_seed=${edition}:all_strength=${videoKbps > 2000 ? 40 : 8}:all_flags=t`;
  const sound = audio === 'noise' ? `anoisesrc=seed=${edition}:amplitude=0.1` : 'anullsrc=r=48000:cl=mono';
  return [
    `-f lavfi -i testsrc2=size=${size}:rate=${FRAMES_PER_SECOND},${grain}`,
    ...(audio === 'none' ? [] : [`-f lavfi -i ${sound} -b:a 64k`]),
    `-t ${seconds} -threads 1 -g ${keyFrameSeconds * FRAMES_PER_SECOND} -b:v ${videoKbps}k -maxrate ${videoKbps}k -bufsize ${videoKbps}k`,
    ENCODERS[codec],
    CONTAINERS[container],
    ...(clockOffsetSeconds ? [`-output_ts_offset ${clockOffsetSeconds}`] : []),
  ].flatMap((words) => words.split(' '));
}

const making = new Map<string, Promise<void>>();

async function encode(options: string[], file: string): Promise<void> {
  // Several processes may want the same clip at once, and none may see half of one.
  const draft = `${file}.${randomUUID()}`;
  await run('ffmpeg', '-nostdin', '-v', 'error', ...options, draft);
  await rename(draft, file);
}

/** A generated clip, by default 6 s of H.264 and AAC in MP4. It is kept in `directory` for later runs. */
export async function makeClip(wishes: Partial<Recipe> = {}, directory = CACHE): Promise<Clip> {
  const recipe = { ...USUAL, ...wishes };
  const options = ffmpegOptions(recipe);
  const digest = createHash('sha256').update(options.join(' ')).digest('hex').slice(0, 12);
  const file = join(directory, `${recipe.codec}-${digest}.${recipe.container}`);
  await mkdir(directory, { recursive: true });
  if (!making.has(file) && !existsSync(file)) making.set(file, encode(options, file));
  await making.get(file);
  return { file, codec: recipe.codec, seconds: recipe.seconds, hasAudio: recipe.audio !== 'none' };
}
