/** D-Bus object paths for clients. A checker can ask for its client's, also with the bus off. */
import type { Client } from "../clients/client.ts";
import type { Registry } from "../clients/registry.ts";

const PARENT = "/clients/";

/**
 * A path for each of `names`, none of them in `taken`. A name gets the Python server's path if
 * that is valid and free. Otherwise its other characters are written as `_` and hex.
 */
export function objectPaths(
  names: readonly string[],
  taken: (path: string) => boolean,
): Map<string, string> {
  const paths = new Map<string, string>();
  const given = new Set<string>();
  const give = (name: string, path: string): boolean => {
    if (given.has(path) || taken(path)) return false;
    given.add(path);
    paths.set(name, path);
    return true;
  };
  const awkward = names.filter((name) =>
    !(/^[\w.-]+$/.test(name) && give(name, PARENT + name.replace(/[.-]/g, "_")))
  );
  for (const name of awkward) {
    let path = PARENT + name.replace(
      /[^A-Za-z0-9]/gu,
      (character) => new TextEncoder().encode(character).toHex().replace(/../g, "_$&"),
    );
    while (!give(name, path)) path += "_";
  }
  return paths;
}

/** Paths are given out when the first is asked for. A client keeps its own for as long as it lives. */
export class ObjectPaths {
  readonly #ofClient = new WeakMap<Client, string>();
  readonly #byPath = new Map<string, Client>();
  #complete = false;
  readonly #registry: Registry;

  constructor(registry: Registry) {
    this.#registry = registry;
    registry.events.listen((event) => {
      if (event.type === "added" && !this.#ofClient.has(event.client)) this.#complete = false;
      if (event.type === "removed") this.#byPath.delete(this.#ofClient.get(event.client) ?? "");
    });
  }

  of(client: Client): string {
    if (!this.#ofClient.has(client)) this.#giveOut();
    // A client that was removed before its path was first needed reserves none.
    return this.#ofClient.get(client) ??
      objectPaths([client.name], (path) => this.#byPath.has(path)).get(client.name)!;
  }

  at(path: string): Client | undefined {
    if (!this.#complete) this.#giveOut();
    return this.#byPath.get(path);
  }

  #giveOut(): void {
    const clients = this.#registry.all().filter((client) => !this.#ofClient.has(client));
    const paths = objectPaths(clients.map(({ name }) => name), (path) => this.#byPath.has(path));
    for (const client of clients) {
      const path = paths.get(client.name)!;
      this.#ofClient.set(client, path);
      this.#byPath.set(path, client);
    }
    this.#complete = true;
  }
}
