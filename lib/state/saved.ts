/** What is saved, whatever the file's format. docs/state.md describes the fields. */
import type { History, LockOut } from "../clients/record.ts";
import type { Member } from "../clients/registry.ts";
import { type ClientConfig, differences, type Settings } from "../clients/settings.ts";
import { sealSecret } from "./sealed-secret.ts";

/** What the configuration said when the state was saved, so that an edit can be recognised. */
export type Configured = {
  readonly keyId: string;
  readonly enabled: boolean;
  readonly allowFrom?: readonly string[];
  readonly refuseWhileUp?: boolean;
  readonly settings: Settings;
};

export type SavedLockOut = Omit<LockOut, "enabled">;

/** At most one of `sealedSecret` and `importedSecret`. */
export type SavedSecret = {
  readonly sealedSecret?: string;
  /** The name under which it was sealed, if the client has another now. */
  readonly sealedFor?: string;
  readonly importedSecret?: string;
};

export type SavedLife = SavedSecret & {
  /** Only those that differ from the configured ones. */
  readonly settings: Partial<Settings>;
  /** Exactly one of these two. */
  readonly expires?: number;
  readonly lockOut?: SavedLockOut;
  readonly history: History;
};

export type SavedClient = {
  readonly name: string;
  readonly configured: Configured;
  readonly life: SavedLife | "removed";
  /** When its section went, or could no longer be read. */
  readonly absentSince?: number;
};

/** The lock-out of a key, and the name under which it was last served. */
export type KeyLock = {
  readonly keyId: string;
  readonly name: string;
  readonly lockOut: SavedLockOut;
};

/** What the server knows of itself. */
export type Site = {
  /** The port that the system chose. */
  readonly port?: number;
  /** Whether the site has a clients.conf, even if it is missing now. Format 1 does not tell. */
  readonly hasMainFile?: boolean;
};

export type SavedState = Site & {
  /** The format that it was read from. A pickle has none. */
  readonly version?: number;
  readonly savedAt: number;
  /** Those that run come in the order of the configuration. */
  readonly clients: readonly SavedClient[];
  /** Keys that no running client has. */
  readonly keys: readonly KeyLock[];
  /** The cluster's own values. */
  readonly ledger: ReadonlyMap<string, unknown>;
};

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

export function savedLockOut({ cause, since, uid, user, server }: SavedLockOut): SavedLockOut {
  return { cause, since, uid, user, server };
}

export function savedSecret({ config, record: { secret, closedSecret } }: Member): SavedSecret {
  if (secret) return { sealedSecret: sealSecret(secret, config) };
  if (closedSecret?.kind !== "sealed") return { importedSecret: closedSecret?.text };
  const { text, name } = closedSecret;
  return { sealedSecret: text, sealedFor: name === config.name ? undefined : name };
}

export function savedLife(member: Member, secret: SavedSecret = savedSecret(member)): SavedLife {
  const { settings, standing, history } = member.record;
  return {
    settings: differences(member.config.settings, settings),
    sealedSecret: secret.sealedSecret,
    sealedFor: secret.sealedFor,
    importedSecret: secret.importedSecret,
    expires: standing.enabled ? standing.expires : undefined,
    lockOut: standing.enabled ? undefined : savedLockOut(standing),
    history,
  };
}

export function savedOf(member: Member): SavedClient {
  const { config } = member;
  return { name: config.name, configured: configuredOf(config), life: savedLife(member) };
}
