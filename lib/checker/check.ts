/** What the scheduler asks of whatever runs the checks. */
import type { Client } from "../clients/client.ts";
import type { CheckResult } from "../clients/record.ts";

export type Check = {
  /** As the configuration has it, expanded. */
  readonly command: string;
  /** Resolves once its process runs, if that may take a while. */
  readonly begun?: Promise<unknown>;
  /** It never rejects. After `end`, nobody looks at it. */
  readonly result: Promise<Omit<CheckResult, "command"> | NotStarted | Again>;
  end(): void;
};

/** The server's fault, and no news of the machine, so it is tried again soon. */
export type NotStarted = { readonly notStarted: string };

/** It could not share a process after all, and now needs a slot. That is no news of the machine. */
export type Again = { readonly again: true };

export type Checks = {
  /** Whether its checks are cheaper when they start together with others. */
  shares(client: Client): boolean;
  /** False for a check that shares a process with others, and so takes no descriptors. */
  needsSlot(client: Client): boolean;
  /** It never throws. */
  start(client: Client): Check;
};
