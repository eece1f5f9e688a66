/** The client configuration as `mandos-ctl --reload` hands it to a server that may not read it. */
import { type ClientConfig, SETTING_FIELDS } from "../clients/settings.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { expect, flag, list, object, optional, text } from "../base/shape.ts";

export function encodeClients(clients: readonly ClientConfig[]): string {
  return JSON.stringify(clients.map((client) => ({ ...client, secret: client.secret.toBase64() })));
}

const clientList = list(object<ClientConfig>({
  name: text,
  keyId: text,
  fingerprint: text,
  secret: (value, path) => Uint8Array.fromBase64(text(value, path)),
  enabled: flag,
  allowFrom: list(text),
  hostKeys: optional(list(text)),
  refuseWhileUp: optional(flag),
  settings: object(SETTING_FIELDS),
}));

export function decodeClients(payload: string): ClientConfig[] {
  try {
    const clients = clientList(JSON.parse(payload), "clients");
    const names = new Set(clients.map(({ name }) => name));
    expect(names.size === clients.length && !names.has(""), "a client's name", "its own");
    return clients;
  } catch (error) {
    // The runtime's message about bad JSON quotes it, and it holds secrets.
    const reason = error instanceof SyntaxError ? "it is not well formed" : reasonOf(error);
    throw new UserError(`The server cannot read the configuration that it was sent: ${reason}`);
  }
}
