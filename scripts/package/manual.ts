/** Prints the manual page. Its commands and flags are what the built command says in `--help`, so they cannot go stale. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

/** A flag, an argument or a command, and what is said about it. Either may go on over deeper lines. */
const ENTRY = /^ {2}(\S+(?: \S+)*)(?: {2,}|\n {3,})(\S.*(?:\n {3,}\S.*)*)$/;

function ramreel(...words: string[]): string {
  return execFileSync(process.execPath, ['dist/cli/main.js', ...words], { encoding: 'utf8' }).trim();
}

function escape(text: string): string {
  return text
    .replaceAll('\\', '\\e')
    .replace(/(?<![a-z])-[\w-]*/gi, (flag) => flag.replaceAll('-', '\\-'))
    .replace(/^[.']/gm, '\\&$&')
    .replace(
      /[^\n -~]/gu,
      (letter) => `\\[u${(letter.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(4, '0')}]`,
    );
}

/** Cuts a help text into headings, sentences, entries and lines of examples. */
function partsOf(help: string): string[] {
  return help.split(/\n\n+|\n(?= {2}\S)|(?<=^ .*)\n(?=\S)/m);
}

function roffOf(part: string): string {
  const [, term, about] = ENTRY.exec(part) ?? [];
  if (term && about) return `.TP\n\\fB${escape(term)}\\fR\n${escape(about.replace(/\s+/g, ' '))}`;
  if (part.startsWith(' ')) return `.EX\n${escape(part)}\n.EE`;
  return `.PP\n${escape(part)}`;
}

/** An entry is a command if it has a usage line of its own. Headings are free text, and an example may look like an entry. */
function sectionsOf(words: string[], help: string): string[] {
  const parts = partsOf(help);
  const names = /^Usage:.*\[command\]/m.test(help)
    ? parts.flatMap((part) => /^[a-z][\w-]*/.exec(ENTRY.exec(part)?.[1] ?? '') ?? [])
    : [];
  const inner = [...new Set(names)]
    .filter((name) => name !== 'help')
    .flatMap((name) => {
      const path = [...words, name];
      const text = ramreel(...path, '--help');
      return text.includes(`Usage: ramreel ${path.join(' ')}`) ? sectionsOf(path, text) : [];
    });
  const heading = words.length > 0 ? `.SS "ramreel ${escape(words.join(' '))}"` : '.SH COMMANDS';
  return [heading, ...parts.map(roffOf), ...inner];
}

const date = new Date(1000 * Number(process.env.SOURCE_DATE_EPOCH ?? Date.now() / 1000)).toISOString().slice(0, 10);
const page = readFileSync('packaging/ramreel.1.in', 'utf8')
  .replace('@DATE@', date)
  .replace('@VERSION@', ramreel('--version'))
  .replace('@COMMANDS@', () => sectionsOf([], ramreel('--help')).join('\n'));
process.stdout.write(page);
