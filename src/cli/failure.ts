/** How a command ends when it cannot do what was asked. */
import { messageOf } from '../base/error.js';
import { CommandError } from '../base/command-error.js';

export const EXIT = { failed: 1, usage: 2, unreachable: 3 } as const;

/** Returns a `catch` handler that puts `what` before the daemon's error message, and `after` behind it. */
export function withContext(what: string, after = '.'): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof CommandError) || error.code === 'unreachable') throw error;
    throw new CommandError(error.code, `${what}${error.message}${after}`);
  };
}

export function fail(error: unknown, json: boolean): never {
  const message = messageOf(error);
  const code = error instanceof CommandError ? error.code : 'failed';
  if (json) console.log(JSON.stringify({ error: message, code }));
  console.error(`ramreel: ${message}`);
  process.exit(code === 'unreachable' || code === 'usage' ? EXIT[code] : EXIT.failed);
}
