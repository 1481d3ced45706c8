/** The answer to `POST /v1/export`: lines of JSON, each followed by as many bytes of MPEG-TS as its `bytes` says. */
import type { ServerResponse } from 'node:http';
import type { ClipPart } from '../http/export.js';
import { drained, type Failure, sendLine } from './http.js';

type Line = Omit<ClipPart, 'packets'> & { readonly bytes: number };

export async function sendClip(parts: AsyncIterable<ClipPart>, response: ServerResponse): Promise<void> {
  for await (const { packets, ...progress } of parts) {
    if (response.destroyed) return;
    sendLine(response, { ...progress, bytes: packets.length } satisfies Line, 'application/octet-stream');
    if (!response.write(packets)) await drained(response);
  }
  response.end();
}

/** A failure is the last that is yielded. */
export async function* readClip(body: AsyncIterable<Buffer>): AsyncGenerator<ClipPart | Failure> {
  let [chunks, size]: [Buffer[], number] = [[], 0];
  let line: Line | undefined;
  for await (const chunk of body) {
    chunks.push(chunk);
    for (size += chunk.length; size >= (line?.bytes ?? 1);) {
      const bytes = Buffer.concat(chunks);
      const length = line?.bytes ?? bytes.indexOf('\n') + 1;
      if (!line && length === 0) break;
      [chunks, size] = [[bytes.subarray(length)], size - length];
      const read = line
        ? { ...line, packets: bytes.subarray(0, length) }
        : (JSON.parse(bytes.toString('utf8', 0, length)) as Line | Failure);
      line = 'packets' in read || 'error' in read ? undefined : read;
      if ('packets' in read || 'error' in read) yield read;
    }
  }
}
