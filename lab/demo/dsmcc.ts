import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { DSMCC_PORT } from '../../src/protocol/dsmcc/messages.js';
import { ramreelCommand } from '../daemon.js';
import { serveFiles } from '../dsmcc/server.js';
import { makeClip } from '../media/clips.js';
import { picturesOf, screenPipe } from '../media/ffmpeg.js';
import { WAN } from '../network/addresses.js';
import { run } from '../program.js';
import { report, type Showing, type Story } from './story.js';
import { EXCERPT_SECONDS, excerptOf } from './user-clip.js';

async function transportStreamOf(userFile: string, directory: string): Promise<string> {
  const [excerpt, file] = [await excerptOf(userFile, directory), join(directory, 'excerpt.ts')];
  await run('ffmpeg', '-nostdin', '-v', 'error', '-i', excerpt.file, '-c', 'copy', file);
  return file;
}

/** `ramreel dsmcc play` is piped into ffmpeg twice. Neither it nor the server knows of the cache between them. */
export const dsmccStory: Story = async (lab, userFile) => {
  console.log(userFile ? `Taking up to ${EXCERPT_SECONDS} s of ${userFile}` : 'Generating an MPEG-2 Program Stream');
  const recipe = { codec: 'mpeg2', container: 'ps', seconds: 8, size: '640x352', videoKbps: 3800 } as const;
  const file = userFile
    ? await transportStreamOf(userFile, lab.directory)
    : (await makeClip(recipe, lab.directory)).file;
  const pictures = await picturesOf(file);

  console.log('Starting `ramreel dsmcc serve` on the origin, and ramreel on the gateway');
  const address = WAN.host(0, 4);
  await serveFiles(lab, { address, port: DSMCC_PORT }, [file]);
  await lab.startDaemon({ memory: '256M' });

  const show = async (viewer: string): Promise<Showing> => {
    console.log(`The ${viewer} viewer runs \`ramreel dsmcc play ${address} 1 | ffmpeg -i -\``);
    const player = [...ramreelCommand(), 'dsmcc', 'play', address, '1'];
    const { result, originBytes } = await lab.measure(() => screenPipe(lab.network.viewer, player));
    const identical = isDeepStrictEqual(result.pictures, pictures);
    return { originBytes, startUpSeconds: result.startUpSeconds, identical };
  };
  return report(await show('first'), await show('second'));
};
