/** A key's locks as release 2.1.0 has them, in its state and under `keys/` in etcd. */
import { flag, list, object, oneOf, optional, type Shape, text } from "../base/shape.ts";
import { BY_FIELDS, CAUSES, id, instant, isLegacyId, type Lock, type Records } from "./locks.ts";

export type LegacyLock = Omit<Lock, "name" | "missed" | "keyOnly" | "note">;

export type LegacyRecords = {
  readonly locks: readonly LegacyLock[];
  readonly lifted: readonly string[];
  /** Who made the latest lift. */
  readonly enabling?: Pick<Lock, "id" | "uid" | "user" | "server">;
};

export const legacyRecords: Shape<LegacyRecords> = object<LegacyRecords>({
  locks: list(
    object<LegacyLock>({
      id,
      cause: oneOf(CAUSES),
      since: instant,
      local: optional(flag),
      ...BY_FIELDS,
      server: text,
    }),
  ),
  lifted: list(id),
  enabling: optional(object<NonNullable<LegacyRecords["enabling"]>>({ id, ...BY_FIELDS })),
});

/**
 * That release can lift a lock that nobody asked it to, so it is believed only about the locks of
 * its own servers. Those hold a key and no name.
 */
export function fromLegacy(
  { locks, lifted }: LegacyRecords,
  name: string,
): Pick<Records, "locks" | "lifted"> {
  return {
    locks: locks.map((lock) => ({ ...lock, name, keyOnly: isLegacyId(lock.id) || undefined })),
    lifted: lifted.filter(isLegacyId),
  };
}
