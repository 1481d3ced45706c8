import { rename, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Clip, type Codec, FRAMES_PER_SECOND } from '../media/clips.js';
import { type Family, RTSP_PORT, rtspUrl, WAN } from '../network/addresses.js';
import type { Namespace } from '../network/namespace.js';
import type { Program } from '../program.js';
import type { Credentials } from '../rtsp/credentials.js';
import type { Headers } from '../rtsp/message.js';
import type { LoggedRequest } from './request-log.js';

const SERVER = fileURLToPath(new URL('gstreamer_server.py', import.meta.url));

const PAYLOADERS: Record<Codec, string> = {
  h264: 'h264parse ! rtph264pay pt=96',
  h265: 'h265parse ! rtph265pay pt=96',
  mpeg4: 'mpeg4videoparse ! rtpmp4vpay pt=96',
  mpeg2: 'mpegvideoparse ! rtpmpvpay',
  mjpeg: 'rtpjpegpay',
};

// One encoder for all clients, as in a camera. The test card's snow makes every frame unique.
const CAMERA = [
  'videotestsrc is-live=true',
  `video/x-raw,width=320,height=176,framerate=${FRAMES_PER_SECOND}/1`,
  `openh264enc gop-size=${FRAMES_PER_SECOND} bitrate=800000 scene-change-detection=false`,
  'rtph264pay name=pay0 pt=96 config-interval=-1',
].join(' ! ');

/** By name: an MP4 clip, or a camera that sends H.264 with a key frame each second. */
export type Titles = Record<string, Clip | 'live'>;

export interface GstreamerOptions {
  auth?: Credentials & { scheme: 'Basic' | 'Digest' };
  sessionTimeoutSeconds?: number;
  /** Added to every response. */
  headers?: Headers;
  port?: number;
  /** The largest video packet. */
  mtu?: number;
  /** A PEM file of a certificate and its key, with which it speaks RTSPS. */
  certificate?: string;
}

function pipeline({ codec, hasAudio }: Clip, file: string, mtu = 1400): string {
  const video = `demux.video_0 ! queue ! ${PAYLOADERS[codec]} name=pay0 mtu=${mtu}`;
  const audio = 'demux.audio_0 ! queue ! aacparse ! rtpmp4gpay name=pay1 pt=97';
  return `filesrc location="${file}" ! qtdemux name=demux ${video} ${hasAudio ? audio : ''}`;
}

/** GStreamer's RTSP server, at the origin's first address. */
export class GstreamerOrigin {
  private constructor(
    readonly program: Program,
    private readonly directory: string,
    private readonly port: number,
  ) {}

  /** Titles are served through links in `directory`, so that they can be replaced. */
  static async start(
    namespace: Namespace,
    directory: string,
    titles: Titles,
    options: GstreamerOptions = {},
  ): Promise<GstreamerOrigin> {
    const mounts: Record<string, { pipeline: string; shared: boolean }> = {};
    for (const [name, title] of Object.entries(titles)) {
      const link = join(directory, name);
      if (title !== 'live') await symlink(title.file, link);
      mounts[name] = {
        pipeline: title === 'live' ? CAMERA : pipeline(title, link, options.mtu),
        shared: title === 'live',
      };
    }
    const addresses = [WAN.host(0, 4), WAN.host(0, 6)];
    const settings = { port: RTSP_PORT, sessionTimeoutSeconds: 60, headers: {}, ...options, addresses, titles: mounts };
    const program = namespace.spawn(['/usr/bin/python3', SERVER, JSON.stringify(settings)]);
    await program.printed(/^listening$/m);
    return new GstreamerOrigin(program, directory, settings.port);
  }

  address(family: Family = 4): string {
    return WAN.host(0, family);
  }

  url(name: string, family: Family = 4): string {
    return rtspUrl(this.address(family), name, this.port);
  }

  get requests(): LoggedRequest[] {
    const lines = this.program.stdout.split('\n').slice(1, -1);
    return lines.map((line) => JSON.parse(line) as LoggedRequest);
  }

  /** Later sessions get this clip, which must have the same codecs. */
  async replace(name: string, clip: Clip): Promise<void> {
    const link = join(this.directory, name);
    await symlink(clip.file, `${link}.new`);
    await rename(`${link}.new`, link);
  }
}
