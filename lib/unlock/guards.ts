/** What the release of a secret asks of the rest of the server. */
import type { Client } from "../clients/client.ts";

export type Guards = {
  /** For `refuse_while_up`: whether the machine passes an SSH proof that starts after this call. */
  isUp(client: Client): Promise<boolean>;
  /** Opens a secret that was imported from the Python server. */
  openSecret(client: Client): Promise<void>;
};
