/** A fault in something a person supplied. Its message is complete, so no stack trace is shown. */
export class UserError extends Error {}

/** The cause of `error` in words, without the runtime's "(os error N): call 'path'" suffix. */
export function reasonOf(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return message.replace(/ \(os error \d+\).*$/s, "");
}
