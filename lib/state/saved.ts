/** What is saved, whatever the file's format. docs/state.md describes the fields. */
import { type Identity, LockTable, type Subject } from "../clients/lock-table.ts";
import type { Lock, Records } from "../clients/locks.ts";
import type { History } from "../clients/history.ts";
import type { ClockLead } from "../clients/record-clocks.ts";
import type { ClientData } from "../clients/registry.ts";
import { type ClientConfig, differences, type Settings } from "../clients/settings.ts";
import type { Sightings } from "../clients/sightings.ts";
import type { Enabled, Locked, Unconfirmed } from "../clients/standing.ts";
import { sealSecret } from "./sealed-secret.ts";

/** What the configuration said when the state was saved, so that an edit can be recognised. */
export type Configured = {
  readonly keyId: string;
  readonly enabled: boolean;
  readonly allowFrom?: readonly string[];
  readonly refuseWhileUp?: boolean;
  readonly settings: Settings;
};

/** At most one of `sealedSecret` and `importedSecret`. */
export type SavedSecret = {
  readonly sealedSecret?: string;
  /** The name under which it was sealed, if the client has another now. */
  readonly sealedFor?: string;
  readonly importedSecret?: string;
};

/** "locked" only says that the client has no deadline. The table of locks says what holds it. */
export type SavedStanding = Enabled | Unconfirmed | Omit<Locked, "lock">;

export type SavedRecord = SavedSecret & {
  /** Only those that differ from the configured ones. */
  readonly settings: Partial<Settings>;
  readonly standing: SavedStanding;
  readonly sightings?: Sightings;
  readonly history: History;
};

export type SavedClient = {
  readonly name: string;
  readonly configured: Configured;
  /** When its section went, or could no longer be read. */
  readonly absentSince?: number;
  /** A client that an operator has removed has none. */
  readonly record?: SavedRecord;
  /** The lock by which a cluster makes that removal hold on its other servers. */
  readonly removal?: Lock;
};

export type KeptClient = SavedClient & { readonly record: SavedRecord };

export function isKept(client: SavedClient): client is KeptClient {
  return client.record !== undefined;
}

export type SavedRecords = Partial<Records> & {
  readonly subject: Subject;
  /** It has a change from this server that etcd is not known to have. */
  readonly unshared?: boolean;
};

/** What the server knows of itself. */
export type Site = {
  /** The port that the system chose. */
  readonly port?: number;
  /** Whether the site has a clients.conf, even if it is missing now. Format 1 does not tell. */
  readonly hasMainFile?: boolean;
  /** How far its record clock is ahead of its wall clock. */
  readonly clockLead?: number;
};

export type SavedState = Site & {
  /** The format that it was read from. A pickle has none. */
  readonly version?: number;
  readonly savedAt: number;
  /** Those that run come in the order of the configuration. */
  readonly clients: readonly SavedClient[];
  /** A subject may come more than once. Its records are then to be merged. */
  readonly records: readonly SavedRecords[];
  readonly clocks: readonly ClockLead[];
};

export function tableOf({ records }: SavedState): LockTable {
  const table = new LockTable();
  for (const each of records) table.merge(each.subject, each);
  return table;
}

/** The identity of each saved client. Of the running ones that share a key, the first has it. */
export function identitiesOf(clients: readonly SavedClient[]): Identity[] {
  const served = new Set<string>();
  return clients.map(({ name, configured: { keyId }, absentSince, record }) => {
    if (record === undefined || absentSince !== undefined) return { name, keyId };
    const shadowed = served.has(keyId);
    served.add(keyId);
    return { name, keyId, shadowed };
  });
}

export function configuredOf(config: ClientConfig): Configured {
  const { keyId, enabled, allowFrom, refuseWhileUp, settings } = config;
  return {
    keyId,
    enabled,
    allowFrom: allowFrom.length === 0 ? undefined : allowFrom,
    refuseWhileUp,
    settings,
  };
}

function savedSecret({ config, record: { secret, closedSecret } }: ClientData): SavedSecret {
  if (secret) return { sealedSecret: sealSecret(secret, config) };
  if (closedSecret?.kind !== "sealed") return { importedSecret: closedSecret?.text };
  const { text, name } = closedSecret;
  return { sealedSecret: text, sealedFor: name === config.name ? undefined : name };
}

export function savedRecord(data: ClientData): SavedRecord {
  const { settings, standing, sightings, history } = data.record;
  const { sealedSecret, sealedFor, importedSecret } = savedSecret(data);
  return {
    settings: differences(data.config.settings, settings),
    sealedSecret,
    sealedFor,
    importedSecret,
    standing: standing.state === "locked" ? { state: "locked", checks: standing.checks } : standing,
    sightings,
    history,
  };
}

export function savedOf(data: ClientData): KeptClient {
  const { config } = data;
  return { name: config.name, configured: configuredOf(config), record: savedRecord(data) };
}
