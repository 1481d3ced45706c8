import { stat } from 'node:fs/promises';
import { messageOf, OperatorError } from '../base/error.js';
import type { Scope } from '../base/scope.js';
import { causeOf, readTextFile } from '../base/text-file.js';
import type { HttpSettings, Settings } from '../config/settings.js';
import { formatEntry, M3U_HEADER, redirectAddresses } from '../protocol/m3u.js';
import { redactUrl } from '../protocol/rtsp/url.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { busy } from './refusal.js';

const MAX_PLAYLIST_BYTES = 32 << 20;
const MAX_HELD_CHARACTERS = 4 * MAX_PLAYLIST_BYTES;
const CHARACTERS_PER_TURN = 1 << 19;

/** The provider's header names its programme guide and its defaults for catch-up. */
interface Provided {
  readonly header: string;
  readonly entries: string;
}

/** Writes /playlist.m3u: the configured channels, and then those of the provider's file. */
export class ChannelList {
  private heldCharacters = 0;
  private lastGood: Provided | undefined;
  private read: { readonly version: string; readonly provided: Promise<Provided> } | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly settings: Pick<Settings, 'channels' | 'http'>,
    private readonly log: Telemetry['log'],
  ) {}

  /** `base` is this server as the viewer knows it, such as `http://192.0.2.1:8080`. `sending` closes when it has gone. */
  async write(base: string, sending: Scope): Promise<Buffer> {
    const { header, entries } = await this.provided(this.settings.http.playlist).catch((error: unknown) => {
      if (!this.lastGood) throw error;
      // A nightly download that has failed must not take the channels away.
      this.log.warn(`${messageOf(error)} The last copy that could be read is served`);
      return this.lastGood;
    });
    const text = `${header}\n${this.settings.channels.map(formatEntry).join('')}${entries}`;
    if (this.heldCharacters + text.length > MAX_HELD_CHARACTERS)
      throw busy('too many copies of the playlist are being sent');
    this.heldCharacters += text.length;
    sending.own(() => (this.heldCharacters -= text.length));
    const parts: Buffer[] = [];
    for (let at = 0, end; at < text.length && !sending.closed; at = end) {
      end = text.indexOf('\n', at + CHARACTERS_PER_TURN) + 1 || text.length;
      parts.push(Buffer.from(redirectAddresses(text.slice(at, end), base)));
      if (end < text.length) await this.scope.sleep(0);
    }
    return Buffer.concat(parts);
  }

  /** The file is read again whenever it has changed, since operators fetch it nightly. Throws if it cannot be read. */
  async provided(playlist: HttpSettings['playlist']): Promise<Provided> {
    if (!playlist) return { header: M3U_HEADER, entries: '' };
    try {
      const { mtimeMs, size } = await stat(playlist.path);
      const version = JSON.stringify([playlist, mtimeMs, size]);
      if (this.read?.version !== version) this.read = { version, provided: this.load(playlist) };
      return (this.lastGood = await this.read.provided);
    } catch (cause) {
      this.read = undefined;
      const advice = /https?:\//i.test(playlist.path) ? ' Give a file, not a URL.' : '';
      throw new OperatorError(`cannot read the playlist ${redactUrl(playlist.path)}: ${causeOf(cause)}.${advice}`, {
        cause,
      });
    }
  }

  private async load({ path, encoding }: NonNullable<HttpSettings['playlist']>): Promise<Provided> {
    const text = await readTextFile(path, MAX_PLAYLIST_BYTES, () => {
      if (encoding === undefined)
        this.log.warn(
          `${path} is not UTF-8, and is read as Windows-1252. If its names look wrong, give --playlist-encoding`,
        );
      return encoding ?? 'windows-1252';
    });
    const [header = ''] = /^\s*#EXTM3U.*\n?/i.exec(text) ?? [];
    if (header === '' && !/^\s*(#EXTINF|[a-z]+:\/\/)/im.test(text)) throw new Error('it is not an M3U playlist');
    return { header: M3U_HEADER + header.trim().slice(M3U_HEADER.length), entries: text.slice(header.length) };
  }
}
