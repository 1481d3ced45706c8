import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Clip, Codec } from '../media/clips.js';
import { run } from '../program.js';

/** The demo plays its clip twice in real time. */
export const EXCERPT_SECONDS = 20;

const SERVED_AS_IS: Partial<Record<string, Codec>> = { h264: 'h264', hevc: 'h265' };

interface Probe {
  streams: { codec_type: string; codec_name: string }[];
  format: { duration?: string };
}

/** The opening of the user's file as an MP4 in `directory`. H.264 and H.265 are copied, other video is re-encoded. */
export async function excerptOf(userFile: string, directory: string): Promise<Clip> {
  // npm runs scripts from the project's root, not from where the user stands.
  const source = resolve(process.env.INIT_CWD ?? '.', userFile);
  if (!existsSync(source)) throw new Error(`there is no file ${source}`);
  const probe = await run('ffprobe', '-v', 'error', '-show_streams', '-show_format', '-of', 'json', source).catch(
    (cause: unknown) => Promise.reject(new Error(`ffmpeg cannot read ${source} as video`, { cause })),
  );
  const { streams, format } = JSON.parse(probe) as Probe;
  const video = streams.find((stream) => stream.codec_type === 'video');
  if (!video) throw new Error(`${source} holds no video`);

  const codec = SERVED_AS_IS[video.codec_name];
  const encoder = codec ? 'copy' : 'libx264 -preset veryfast -pix_fmt yuv420p -vf pad=ceil(iw/2)*2:ceil(ih/2)*2';
  const options = `-t ${EXCERPT_SECONDS} -map 0:v:0 -map 0:a:0? -c:v ${encoder} -c:a aac -ac 2`.split(' ');
  const file = join(directory, 'excerpt.mp4');
  await run('ffmpeg', '-nostdin', '-v', 'error', '-i', source, ...options, file);
  return {
    file,
    codec: codec ?? 'h264',
    seconds: Math.min(EXCERPT_SECONDS, Number(format.duration ?? EXCERPT_SECONDS)),
    hasAudio: streams.some((stream) => stream.codec_type === 'audio'),
  };
}
