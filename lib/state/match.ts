/** Matches saved clients with sections: by name, or by key if the name is gone. */
import { DAY } from "../base/time.ts";
import type { Identity } from "../clients/lock-table.ts";
import type { ClientConfig } from "../clients/settings.ts";
import type { Fleet } from "../config/clients-conf.ts";
import { withSavedDefaults } from "./missing-defaults.ts";
import {
  configuredOf,
  identitiesOf,
  isKept,
  type KeptClient,
  type SavedClient,
  type SavedState,
} from "./saved.ts";

/** How long a client in good standing is remembered without a section. */
export const KEPT_FOR: number = DAY;

export type Past = Pick<SavedState, "hasMainFile" | "clients">;

/** A saved client, with what it was to the table of locks. */
export type Former<Saved = KeptClient> = { readonly saved: Saved; readonly identity: Identity };

/** A section that is to run. */
export type Section = {
  readonly config: ClientConfig;
  readonly identity: Identity;
  readonly former?: Former;
};

export type Matches = {
  readonly sections: readonly Section[];
  /** Sections that stay removed. */
  readonly removed: readonly SavedClient[];
  /** Saved clients that have no section. */
  readonly absent: readonly Former<SavedClient>[];
  /** New sections that are not run, because the [DEFAULT] that may guard them is missing. */
  readonly withheld: readonly string[];
};

/** Takes the saved client of each section out of `unclaimed`. */
function claim(
  configs: readonly ClientConfig[],
  unclaimed: Map<string, Former<SavedClient>>,
): (Former<SavedClient> | undefined)[] {
  const take = (former?: Former<SavedClient>): Former<SavedClient> | undefined => {
    if (former) unclaimed.delete(former.saved.name);
    return former;
  };
  const byName = configs.map(({ name }) => take(unclaimed.get(name)));
  const orphans = Map.groupBy(unclaimed.values(), ({ identity }) => identity.keyId);
  orphans.delete("");
  return configs.map(({ keyId }, at) => byName[at] ?? take(orphans.get(keyId)?.shift()));
}

export function match(fleet: Fleet, past: Past): Matches {
  const identities = identitiesOf(past.clients);
  const unclaimed = new Map(
    past.clients.map((saved, at) => [saved.name, { saved, identity: identities[at]! }]),
  );
  const claimed = claim(fleet.clients, unclaimed);
  const defaultsMissing = !fleet.hasMainFile && past.hasMainFile === true;
  const sections: Section[] = [];
  const removed: SavedClient[] = [];
  const withheld: string[] = [];
  const served = new Set<string>();

  for (const [at, written] of fleet.clients.entries()) {
    const { name, keyId } = written;
    const saved = claimed[at]?.saved;
    const former = saved && isKept(saved) ? claimed[at] as Former : undefined;
    // A new key makes a removed client a new machine.
    if (saved && !former && saved.configured.keyId === keyId) {
      removed.push({ name, configured: configuredOf(written), removal: saved.removal });
    } else if (defaultsMissing && !former) withheld.push(name);
    else {
      const config = defaultsMissing ? withSavedDefaults(written, saved!.configured) : written;
      const identity = served.has(keyId) ? { name, keyId, shadowed: true } : config;
      sections.push({ config, identity, former });
      served.add(keyId);
    }
  }
  return { sections, removed, absent: [...unclaimed.values()], withheld };
}
