import { isUtf8 } from 'node:buffer';
import { open } from 'node:fs/promises';
import { getSystemErrorMap } from 'node:util';

/** Editors save UTF-16 with a byte order mark or without. Settings and traces begin with ASCII, which shows the order. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

export function causeOf(error: unknown): string {
  const { errno = 0, message } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno)?.[1] ?? message;
}

/**
 * A file as people save them: UTF-8 or UTF-16, with any byte order mark and line ends. Other bytes become U+FFFD, or
 * with `legacy` mean that it is in the encoding which that returns.
 */
export async function readTextFile(path: string, maxBytes: number, legacy?: () => string): Promise<string> {
  const file = await open(path);
  const chunks: Buffer[] = [];
  // A device or a pipe has no size to check beforehand.
  for await (const chunk of file.createReadStream({ end: maxBytes })) chunks.push(chunk as Buffer);
  const bytes = Buffer.concat(chunks);
  if (bytes.length > maxBytes) throw new Error(`it is larger than ${maxBytes / 2 ** 20} MiB`);
  const encoding = encodingOf(bytes);
  return new TextDecoder(legacy && encoding === 'utf-8' && !isUtf8(bytes) ? legacy() : encoding)
    .decode(bytes)
    .replace(/\r\n?/g, '\n');
}
