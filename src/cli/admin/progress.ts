import { formatTime } from '../../base/format.js';
import type { Progress } from '../../rtsp/warm.js';

const BAR_WIDTH = 30;

/** A terminal gets a bar that grows. Anything else gets only the last line. */
export function showProgress({ heldSeconds, wantedSeconds, done }: Progress): void {
  const filled = Math.round((BAR_WIDTH * heldSeconds) / wantedSeconds);
  const line = `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '.')}] ${formatTime(heldSeconds)} of ${formatTime(wantedSeconds)}`;
  if (process.stdout.isTTY) process.stdout.write(`${line}${done ? '\n' : '\r'}`);
  else if (done) console.log(line);
}
