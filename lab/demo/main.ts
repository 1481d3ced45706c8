// npm run demo [-- [STORY] [FILE]]
import { Lab } from '../lab.js';
import { clusterStory } from './cluster.js';
import { dsmccStory } from './dsmcc.js';
import { rtspStory } from './rtsp.js';
import type { Story } from './story.js';

/** The first word on the command line may name one of these. */
const STORIES = new Map<string, Story>([
  ['rtsp', rtspStory],
  ['dsmcc', dsmccStory],
  ['cluster', clusterStory],
]);

async function main(words: string[]): Promise<boolean> {
  const named = STORIES.get(words[0] ?? '');
  const [file, ...excess] = named ? words.slice(1) : words;
  if (excess.length > 0 || file?.startsWith('-')) {
    throw new Error(`usage: npm run demo [-- [${[...STORIES.keys()].join('|')}] [FILE]]`);
  }

  console.log('Making three network namespaces: viewer - gateway - origin');
  const lab = await Lab.open();
  try {
    return await (named ?? rtspStory)(lab, file);
  } catch (error) {
    for (const daemon of lab.daemons) process.stderr.write(daemon.log);
    throw error;
  } finally {
    await lab.close();
  }
}

try {
  process.exitCode = (await main(process.argv.slice(2))) ? 0 : 1;
} catch (error) {
  console.error(`demo: ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = 1;
}
