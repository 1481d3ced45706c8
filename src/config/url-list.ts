/** A file of titles to fetch ahead, with one URL on each line. */
import { OperatorError } from '../base/error.js';
import { causeOf, readTextFile } from '../base/text-file.js';
import { parseUrl } from '../protocol/rtsp/url.js';

const MAX_LIST_BYTES = 16 << 20;

/** Empty lines and those that begin with # are skipped, so an M3U playlist of RTSP titles will do. */
export async function readUrlList(path: string): Promise<string[]> {
  const text = await readTextFile(path, MAX_LIST_BYTES).catch((cause: unknown) => {
    throw new OperatorError(`cannot read ${path}: ${causeOf(cause)}.`, { cause });
  });
  const urls = text.split('\n').flatMap((line, at) => {
    // A spreadsheet puts quotes round a cell that has a comma.
    const url = line.trim().replace(/^"(.*)"$/, '$1');
    if (url === '' || url.startsWith('#')) return [];
    if (parseUrl(url)) return url;
    throw new OperatorError(`${path}:${at + 1}: this line is not an rtsp:// URL.`);
  });
  return [...new Set(urls)];
}
