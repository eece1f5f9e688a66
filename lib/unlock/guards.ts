/** What the release of a secret asks of the rest of the server. */
import type { Client } from "../clients/client.ts";
import type { ProbeVerdict } from "../clients/history.ts";

export type Guards = {
  /** For `refuse_while_up`: whether the machine is running, by a probe after this call. */
  isUp(client: Client): Promise<ProbeVerdict>;
  /** Opens a secret that was imported from the Python server. */
  openSecret(client: Client): Promise<void>;
};
