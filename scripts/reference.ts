/** Writes docs/reference.md from the declarations of the settings, metrics and reasons. `--check` fails if it is stale. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { METRICS } from '../src/admin/metrics.js';
import { type Declaration, TOPICS } from '../src/config/declarations.js';
import { spell } from '../src/config/options.js';
import { MISS_REASONS, ORIGIN_LESSONS, RELAY_REASONS, ROUTING_REASONS } from '../src/telemetry/reasons.js';

const PATH = 'docs/reference.md';

function table(headings: string[], rows: string[][]): string {
  const line = (cells: string[]): string => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [headings, headings.map(() => '-'), ...rows].map(line).join('\n');
}

function sentence(text: string): string {
  return `${text.replace(/^./, (letter) => letter.toUpperCase()).replace(/(?<!`)(--[a-z-]+|\*)/g, '`$1`')}.`;
}

function settingRow([name, { unit, help, more, byDefault, only, fixed }]: [string, Declaration<unknown>]): string[] {
  const flag = `\`--${spell(name)}${unit === undefined ? '' : ` ${unit.toUpperCase()}`}\`${fixed ? ' †' : ''}`;
  return [flag, byDefault ?? '', [sentence(help), only && `For a ${only} only.`, more].filter(Boolean).join(' ')];
}

function reasons(heading: string, lead: string, meanings: Record<string, string>): string {
  const rows = Object.entries(meanings).map(([name, meaning]) => [`\`${name}\``, sentence(meaning)]);
  return `## ${heading}\n\n${lead}\n\n${table(['Name', 'Meaning'], rows)}`;
}

const settings = Object.entries<Record<string, Declaration<unknown>>>(TOPICS).map(
  ([topic, declared]) =>
    `### ${topic}\n\n${table(['Flag', 'Default', 'Meaning'], Object.entries(declared).map(settingRow))}`,
);
const metrics = METRICS.map(({ name, help, label }) => [
  `\`${name}${label === undefined ? '' : `{${label}}`}\``,
  sentence(help),
]);

const page = [
  '# Reference',
  'This page is made from the declarations in the source by `npm run reference`. Change those, and not the page.',
  '## Settings',
  `Each flag is also a key of the [configuration file](configuration.md), without its dashes. A reload does not change those
that are marked †, but [\`ramreel upgrade\`](upgrades.md) does, unless its row says otherwise. A proxy also takes
\`--origin [PATH=]URL\`, which may be repeated, and for which the file has [\`origins\`](configuration.md#rules-for-origins).`,
  ...settings,
  '## Metrics',
  'The admin socket and the dashboard serve these as `/metrics`. Counters start at zero with each start and each upgrade.',
  table(['Metric', 'Meaning'], metrics),
  reasons(
    'Why a play needed the origin',
    'The reason is judged for the title as a whole, and is not remembered across a restart.',
    MISS_REASONS,
  ),
  reasons(
    'Why a session is relayed',
    'Such a session is [neither recorded nor served from the cache](rtsp.md#what-is-relayed).',
    RELAY_REASONS,
  ),
  reasons(
    'Why a flow is only routed',
    'A gateway leaves [such a flow](routers.md#what-is-routed-and-not-cached) to the kernel.',
    ROUTING_REASONS,
  ),
  reasons(
    'What is learnt about origins',
    "Each lesson about [the cache's own requests](rtsp.md#the-caches-own-requests) is kept for an hour.",
    ORIGIN_LESSONS,
  ),
].join('\n\n');
const text = await format(page, { ...(await resolveConfig(PATH)), filepath: PATH });

if (!process.argv.includes('--check')) {
  writeFileSync(PATH, text);
} else if (!existsSync(PATH) || readFileSync(PATH, 'utf8') !== text) {
  console.error(`${PATH} does not match the declarations. Run \`npm run reference\`.`);
  process.exitCode = 1;
}
