/** How a command ends when it cannot do what was asked. */

export const EXIT = { failed: 1, usage: 2, unreachable: 3 } as const;

export class CommandError extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** For a `catch`: says what was being done, and perhaps what follows from the failure. */
export function explaining(what: string, after = '.'): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof CommandError) || error.code === 'unreachable') throw error;
    throw new CommandError(error.code, `${what}${error.message}${after}`);
  };
}

export function fail(error: unknown, json: boolean): never {
  const message = error instanceof Error ? error.message : String(error);
  const code = error instanceof CommandError ? error.code : 'failed';
  if (json) console.log(JSON.stringify({ error: message, code }));
  console.error(`ramreel: ${message}`);
  process.exit(code === 'unreachable' || code === 'usage' ? EXIT[code] : EXIT.failed);
}
