/**
 * Supervisors watch the daemon's output for the word `ready`. It must not slip out early inside an interface's name
 * or a tool's "already exists".
 */
export function withoutStartSignal(text: string): string {
  return text.replace(/\balready /gi, '').replace(/(read)(y)/gi, '$1-$2');
}

/** A fault that the operator can mend. The message says what happened and what to do, and needs no stack trace. */
export class OperatorError extends Error {
  override readonly name = 'OperatorError';

  constructor(message: string, options?: ErrorOptions) {
    super(withoutStartSignal(message), options);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
