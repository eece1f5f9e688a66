/** What the scheduler asks of whatever runs the checks. */
import type { Client } from "../clients/client.ts";
import type { CheckResult } from "../clients/history.ts";

export type Check = {
  /** As the configuration has it, expanded. */
  readonly command: string;
  /** Resolves once its process runs, if that may take a while. */
  readonly begun?: Promise<unknown>;
  /** It never rejects, and is ignored after `end`. */
  readonly result: Promise<Omit<CheckResult, "command" | "notStarted"> | NotStarted | Again>;
  end(): void;
};

/** The check could not be started. That says nothing of the machine, so it is retried soon. */
type NotStarted = { readonly notStarted: string };

/** The check could not share a process after all, and must be run again with a slot. */
type Again = { readonly again: true };

export type CheckRunner = {
  /** Whether the client's checks are cheaper when they start together with others. */
  shares(client: Client): boolean;
  /** False for a check that shares a process with others, and so takes no descriptors. */
  needsSlot(client: Client): boolean;
  /** It never throws. */
  start(client: Client): Check;
};
