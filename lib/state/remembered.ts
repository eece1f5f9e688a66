/** The locks of sections and keys that are gone, which hold again if either comes back. */
import {
  holdsHere,
  type Identity,
  keyIdOf,
  type LockTable,
  nameOf,
  type Subject,
} from "../clients/lock-table.ts";
import type { Lock } from "../clients/locks.ts";
import type { SavedClient } from "./saved.ts";

/** `lockOut` is the strongest. `keyId` is empty for a section that had no key of its own. */
export type Remembered = Identity & { readonly subject: Subject; readonly lockOut: Lock };

export type Running = { hasName(name: string): boolean; hasKey(keyId: string): boolean };

export function rememberedIn(
  table: LockTable,
  dormant: Iterable<SavedClient>,
  running: Running,
): Remembered[] {
  // A section may have been renamed since its key was locked.
  const lastNames = new Map<string, string>();
  for (const { name, configured } of dormant) lastNames.set(configured.keyId, name);
  const remembered: Remembered[] = [];
  for (const [subject, { locks }] of table.entries()) {
    const lockOut = locks.find(holdsHere);
    if (lockOut === undefined) continue;
    const keyId = keyIdOf(subject);
    const name = nameOf(subject) ?? lastNames.get(keyId) ?? lockOut.name;
    const runs = keyId === "" ? running.hasName(name) : running.hasKey(keyId);
    if (!runs) remembered.push({ subject, name, keyId, lockOut });
  }
  return remembered;
}
