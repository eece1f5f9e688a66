/** Runs a client's checker. */
import { reasonOf } from "../base/errors.ts";
import type { Client } from "../clients/client.ts";
import { CRASHED } from "../clients/record.ts";
import { provesLife } from "../config/ssh-proof.ts";
import type { Shell } from "../system/shell.ts";
import type { Check, Checks } from "./check.ts";
import { checkerCommand, type PathOf } from "./template.ts";

export class Checkers implements Checks {
  readonly #shell: Shell;
  readonly #pathOf: PathOf;

  constructor(shell: Shell, pathOf: PathOf) {
    this.#shell = shell;
    this.#pathOf = pathOf;
  }

  needsSlot(_client: Client): boolean {
    return true;
  }

  shares(_client: Client): boolean {
    return false;
  }

  /** Whether only the holder of a host key can pass its checks. */
  proves({ settings, config, history }: Client): boolean {
    return provesLife(settings.checker, config.hostKeys, history);
  }

  start(client: Client): Check {
    let command = client.settings.checker;
    try {
      const job = this.#shell.start(command = checkerCommand(client, this.#pathOf));
      const result = job.exit.then(
        ({ code, signal, stderr }) => ({
          status: signal === undefined ? code : CRASHED,
          signal,
          stderr,
        }),
        (error) => ({ notStarted: reasonOf(error) }),
      );
      return { command, result, end: job.end };
    } catch (error) {
      return { command, result: Promise.resolve({ notStarted: reasonOf(error) }), end: () => {} };
    }
  }

  /** Whether the machine proves at this moment that it is running. No checker can, so far. */
  isUp(_client: Client): Promise<boolean> {
    return Promise.resolve(false);
  }

  /** Ends whatever outlives single checks. */
  stop(): void {}
}
