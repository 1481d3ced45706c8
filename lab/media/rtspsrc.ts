import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { Lab } from '../lab.js';
import { picturesOf } from './ffmpeg.js';

const DEPAYLOADERS = {
  h264: 'rtph264depay ! video/x-h264,stream-format=byte-stream',
  h265: 'rtph265depay ! video/x-h265,stream-format=byte-stream',
  mpeg4: 'rtpmp4vdepay ! mpeg4videoparse config-interval=-1',
  mjpeg: 'rtpjpegdepay',
  ts: 'rtpmp2tdepay',
};

export type Payload = keyof typeof DEPAYLOADERS;

/** Plays a title to its end, or for that many pictures, with GStreamer's client, and returns the MD5 of each picture that it received. */
export async function playWithRtspsrc(
  lab: Lab,
  url: string,
  transport: 'udp' | 'tcp',
  payload: Payload,
  pictures?: number,
): Promise<string[]> {
  const file = join(lab.directory, `${randomUUID()}.${payload === 'mpeg4' ? 'm4v' : payload}`);
  const pipeline = `rtspsrc location=${url} protocols=${transport} ! application/x-rtp,media=video ! ${DEPAYLOADERS[payload]}`;
  const limit = pictures === undefined ? '' : `,alignment=au ! identity eos-after=${pictures + 1}`;
  const command = [
    'timeout',
    '60',
    'gst-launch-1.0',
    '-q',
    ...`${pipeline}${limit} ! filesink location=${file}`.split(' '),
  ];
  for (let tries = 0; tries < 2; tries++) {
    const player = lab.network.viewer.spawn(command);
    // Its status says nothing: at the end it may cut its own PAUSE short, and call that an error.
    await player.ended;
    // Its threads race when two tracks begin together: one says that there are no more pads before the other's is added.
    if (!player.stderr.includes('reason not-linked')) break;
  }
  return picturesOf(file);
}
