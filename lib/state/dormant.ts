/** What the state holds beyond the running clients: removals, and sections and keys that are gone. */
import type { Client } from "../clients/client.ts";
import type { Registry } from "../clients/registry.ts";
import type { Change } from "./encode.ts";
import { configuredOf, type KeyLock, type SavedClient, savedLockOut } from "./saved.ts";

/** The lock-outs that bite if a section or a key comes back, each once. */
export function rememberedIn(clients: readonly SavedClient[], keys: readonly KeyLock[]): KeyLock[] {
  const absent = clients.flatMap(({ name, configured: { keyId }, life, absentSince }) =>
    absentSince !== undefined && life !== "removed" && life.lockOut
      ? [{ name, keyId, lockOut: life.lockOut }]
      : []
  );
  const listed = new Set(absent.map(({ name, keyId }) => `${keyId} ${name}`));
  return [...absent, ...keys.filter(({ name, keyId }) => !listed.has(`${keyId} ${name}`))];
}

export class Dormant {
  #clients: SavedClient[] = [];
  #keys: KeyLock[] = [];

  get clients(): SavedClient[] {
    return [...this.#clients];
  }

  get keys(): KeyLock[] {
    return [...this.#keys];
  }

  reset(clients: readonly SavedClient[], keys: readonly KeyLock[]): void {
    [this.#clients, this.#keys] = [[...clients], [...keys]];
  }

  /** Takes in a client that has just left `registry`, and says what the journal must hear of it. */
  addRemoved({ name, config, lockOut }: Client, registry: Registry): Change[] {
    const { keyId } = config;
    const removal = { client: { name, life: "removed" } } as const;
    this.#clients.push({ ...removal.client, configured: configuredOf(config) });
    if (lockOut === undefined || keyId === "" || registry.byKey(keyId)) return [removal];
    const key = { keyId, name, lockOut: savedLockOut(lockOut) };
    this.#keys.push(key);
    return [{ key }, removal];
  }

  /** Drops every remembered lock-out that has this name or key ID, and returns them. */
  forget(nameOrKeyId: string): KeyLock[] {
    const dropped = rememberedIn(this.#clients, this.#keys).filter(({ name, keyId }) =>
      name === nameOrKeyId || (keyId !== "" && keyId === nameOrKeyId.toUpperCase())
    );
    const stays = (name: string, keyId: string): boolean =>
      !dropped.some((lock) => lock.name === name && lock.keyId === keyId);
    this.#keys = this.#keys.filter(({ name, keyId }) => stays(name, keyId));
    this.#clients = this.#clients.filter(({ name, configured, life }) =>
      life === "removed" || stays(name, configured.keyId)
    );
    return dropped;
  }
}
