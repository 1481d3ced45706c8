// What ffmpeg and ffprobe make of the Transport Streams that viewers on HTTP get.
import { randomUUID } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Test } from 'tap';
import type { Lab } from '../../../lab/lab.js';
import type { Screening } from '../../../lab/media/ffmpeg.js';
import { run } from '../../../lab/program.js';

/** What ffmpeg says at the end of any response that has no stated length. */
const END_OF_BODY = /.*Stream ends prematurely.*\n.*Input\/output error\n(.*message repeated.*\n)?$/;

export async function saved(lab: Lab, bytes: Buffer) {
  const file = join(lab.directory, `${randomUUID()}.ts`);
  await writeFile(file, bytes);
  return file;
}

/** The coded frames of a file's picture or sound, in the order in which they stand there. */
export async function packetsOf(file: string, kind: 'v' | 'a') {
  const entries = 'packet=pts_time,dts_time,flags';
  const text = await run(
    'ffprobe',
    '-v',
    'error',
    '-select_streams',
    kind,
    '-show_entries',
    entries,
    '-of',
    'json',
    file,
  );
  const packets = (JSON.parse(text).packets ?? []) as { pts_time: string; dts_time: string; flags: string }[];
  return packets.map((each) => ({
    pts: Number(each.pts_time),
    dts: Number(each.dts_time),
    key: each.flags.startsWith('K'),
  }));
}

export function showsPictures(
  t: Test,
  { pictures, errors }: Pick<Screening, 'pictures' | 'errors'>,
  wanted: string[],
  who: string,
) {
  const firstWrong = wanted.findIndex((hash, at) => hash !== pictures[at]);
  const found = { count: pictures.length, firstWrong, errors: errors.replace(END_OF_BODY, '') };
  t.same(found, { count: wanted.length, firstWrong: -1, errors: '' }, `${who} decodes the pictures of the file`);
}
