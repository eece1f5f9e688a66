/** The console's users, and their file's format. Nothing in the file lets its reader in. */
import { createHash, createHmac, randomBytes } from "node:crypto";
import { UserError } from "../../base/errors.ts";
import {
  expect,
  flag,
  list,
  numberIn,
  object,
  oneOf,
  optional,
  type Shape,
  text,
  time,
} from "../../base/shape.ts";
import { printable, quoted } from "../../base/text.ts";
import { parseOrigin } from "../origin.ts";

export const ROLES = ["viewer", "operator"] as const;
export type Role = typeof ROLES[number];

/** The id and the COSE key are in base64url. A passkey from format 1 lacks the optional fields. */
export type Passkey = {
  readonly id: string;
  readonly publicKey: string;
  counter: number;
  /** Whether it may be on several devices, which WebAuthn calls "backup eligible". */
  synced?: boolean;
  readonly created?: number;
  lastUsed?: number;
  /** The operating system that the browser named when the passkey was made. */
  readonly platform?: string;
  /** The hash of the invitation that made it, so that the link can say that it was used. */
  readonly invitationHash?: string;
};

/** A person has passkeys or an invitation, and a program has a token. Times are milliseconds. */
export type User = {
  readonly name: string;
  role: Role;
  readonly created: number;
  readonly passkeys: Passkey[];
  invitation?: { readonly hash: string; readonly expires: number };
  tokenHash?: string;
};

export type Users = {
  /** The `--url` with which the console last started, for invitations. */
  url?: string;
  /** The random key from which user handles are derived. */
  handleKey?: string;
  users: User[];
};

/** Format 2 only added optional fields, so one reader takes both formats. */
export const FORMAT = 2;
const TIMES: readonly string[] = ["created", "expires", "lastUsed"];
const MAX_NAME = 64;
const MAX_USERS = 1000;
const MAX_PASSKEYS = 10;

export function parseName(name: string): string {
  if (name === "" || name.length > MAX_NAME || printable(name.toWellFormed().trim()) !== name) {
    throw new UserError(
      `${quoted(name)} is not a name: use 1 to ${MAX_NAME} printable characters, ` +
        "with no space at either end",
    );
  }
  return name;
}

/** A token, an invitation or a session. With 256 random bits it needs no slow hash. */
export function newCredential(): string {
  return randomBytes(32).toString("base64url");
}

/** Whether `text` has the form that `newCredential` gives. */
export function isWholeCredential(text: string): boolean {
  return /^[\w-]{43}$/.test(text);
}

export function hashOf(credential: string): string {
  return createHash("sha256").update(credential).digest("hex");
}

/**
 * A device replaces a passkey that has the same host and user handle. So a name keeps its handle
 * even after `revoke`, and the key keeps it apart from that name on another console of the host.
 */
export function userHandle(handleKey: string, name: string): Uint8Array<ArrayBuffer> {
  return new Uint8Array(createHmac("sha256", handleKey).update(name).digest());
}

/** What the commands and the log call a passkey, whose own id may be a kilobyte long. */
export function shortId({ id }: Passkey): string {
  return hashOf(id).slice(0, 8);
}

/** The user called `name`, who is added if need be, and has `role` from now on. */
function admit({ users }: Users, name: string, role: Role, now: number): User {
  let user = users.find((user) => user.name === name);
  if (user === undefined) {
    if (users.length >= MAX_USERS) throw new UserError(`There are ${MAX_USERS} users already`);
    users.push(user = { name, role, created: now, passkeys: [] });
  }
  user.role = role;
  return user;
}

/** Makes an invitation, which replaces any open one. The user's passkeys stay. */
export function invite(
  all: Users,
  name: string,
  role: Role,
  now: number,
  lifetime: number,
): string {
  const user = admit(all, name, role, now);
  if (user.tokenHash !== undefined) {
    throw new UserError(`${quoted(name)} has a token. Revoke it, or choose another name.`);
  }
  if (user.passkeys.length >= MAX_PASSKEYS) {
    throw new UserError(
      `${quoted(name)} has ${MAX_PASSKEYS} passkeys already. ` +
        'List them with "mandos console passkeys", and revoke one.',
    );
  }
  const invitation = newCredential();
  user.invitation = { hash: hashOf(invitation), expires: now + lifetime };
  return invitation;
}

/** Makes a token, which replaces the user's previous one. */
export function issueToken(all: Users, name: string, role: Role, now: number): string {
  const user = admit(all, name, role, now);
  if (user.passkeys.length > 0 || user.invitation !== undefined) {
    throw new UserError(`${quoted(name)} signs in with a passkey. Choose another name.`);
  }
  const token = `mandos_${newCredential()}`;
  user.tokenHash = hashOf(token);
  return token;
}

export function invitedBy({ users }: Users, invitation: string, now: number): User | undefined {
  const hash = hashOf(invitation);
  return users.find(({ invitation }) => invitation?.hash === hash && now < invitation.expires);
}

export function holderOfToken({ users }: Users, token: string): User | undefined {
  const hash = hashOf(token);
  return users.find(({ tokenHash }) => tokenHash === hash);
}

export function findPasskey({ users }: Users, id: string): [User, Passkey] | undefined {
  for (const user of users) {
    const passkey = user.passkeys.find((passkey) => passkey.id === id);
    if (passkey) return [user, passkey];
  }
}

const parsedBy = (parse: (text: string) => string): Shape<string> => (value, path) =>
  parse(text(value, path));

export const base64url: Shape<string> = (value, path) => {
  expect(/^[\w-]+$/.test(text(value, path)), path, "base64url");
  return value as string;
};

const FILE: Shape<Users & { format: number }> = object<Users & { format: number }>({
  format: numberIn(1, FORMAT),
  url: optional(parsedBy(parseOrigin)),
  handleKey: optional(base64url),
  users: list(object<User>({
    name: parsedBy(parseName),
    role: oneOf(ROLES),
    created: time,
    passkeys: list(object<Passkey>({
      id: base64url,
      publicKey: base64url,
      counter: numberIn(0, 2 ** 32),
      synced: optional(flag),
      created: optional(time),
      lastUsed: optional(time),
      platform: optional(text),
      invitationHash: optional(text),
    })),
    invitation: optional(object({ hash: text, expires: time })),
    tokenHash: optional(text),
  })),
});

export class NewerFormat extends Error {}

export function decodeUsers(content: string): Users {
  let saved: { format?: unknown } | null;
  try {
    saved = JSON.parse(content);
  } catch {
    throw new Error("it is not JSON");
  }
  if (typeof saved?.format === "number" && saved.format > FORMAT) {
    throw new NewerFormat(`it has format ${saved.format}, and this version reads up to ${FORMAT}`);
  }
  const { url, handleKey, users } = FILE(saved, "file");
  return { url, handleKey, users };
}

export function encodeUsers({ url, handleKey, users }: Users): string {
  const written = (key: string, value: unknown): unknown =>
    TIMES.includes(key) ? new Date(value as number).toISOString() : value;
  return `${JSON.stringify({ format: FORMAT, url, handleKey, users }, written, 2)}\n`;
}
