/** What the scheduler asks of whatever runs the checks. */
import type { Client } from "../clients/client.ts";
import type { CheckResult } from "../clients/record.ts";

export type Check = {
  /** As the configuration has it, expanded. */
  readonly command: string;
  /** It never rejects. After `end`, nobody looks at it. */
  readonly result: Promise<Omit<CheckResult, "command"> | NotStarted>;
  end(): void;
};

/** The server's fault, and no news of the machine, so it is tried again soon. */
export type NotStarted = { readonly notStarted: string };

export type Checks = {
  /** False for a check that shares a process with others, and so takes no descriptors. */
  needsSlot(client: Client): boolean;
  /** It never throws. */
  start(client: Client): Check;
};
