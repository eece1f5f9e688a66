/** The commands of `mandos console` that say who gets in. Only the result goes to the output. */
import { renderUnicodeCompact } from "uqr";
import { UserError } from "../../base/errors.ts";
import { counted, printable, quoted } from "../../base/text.ts";
import { spokenDuration, spokenTime } from "../../base/time.ts";
import {
  invite,
  issueToken,
  type Role,
  shortId,
  type User,
  type Users,
} from "../../console/access/users.ts";
import type { UsersFile } from "../../console/access/users-file.ts";
import { print } from "../arguments.ts";

export type Grant = { readonly name: string; readonly role: Role };

function note(text: string): void {
  console.error("%s", text);
}

/** Makes the change, and then says what it did to a user who was there before. */
async function grant(
  file: UsersFile,
  { name, role }: Grant,
  edit: (users: Users) => string,
): Promise<string> {
  let before: Partial<User> = {};
  const result = await file.change((all) => {
    before = { ...all.users.find((user) => user.name === name) };
    return edit(all);
  });
  if (before.role && before.role !== role) note(`The role of ${name} is now ${role}.`);
  if (before.tokenHash) note(`The earlier token of ${name} no longer works.`);
  if (before.invitation) note(`The earlier invitation of ${name} no longer works.`);
  if (before.passkeys?.length) note(`This adds a passkey to those that ${name} has.`);
  return result;
}

/** Bright on black whatever the terminal's own colours are, which is how a camera needs it. */
function qrCode(text: string): string {
  return renderUnicodeCompact(text, { border: 2 }).replace(/^.+$/gm, "\x1b[97;40m$&\x1b[0m");
}

export async function inviteCommand(
  file: UsersFile,
  { name, role, expires, url }: Grant & { expires: number; url?: string },
): Promise<void> {
  const link = await grant(file, { name, role }, (all) => {
    const origin = url ?? all.url;
    if (origin === undefined) {
      throw new UserError("The console's address is not known yet. Start it once, or give --url.");
    }
    if (all.url !== undefined && all.url !== origin) {
      note(`The console last started as ${all.url}. This link needs it to run as ${origin}.`);
    }
    return `${origin}/invite#${invite(all, name, role, Date.now(), expires)}`;
  });
  if (Deno.stdout.isTerminal()) print(qrCode(link));
  print(link);
  note(`This link works once, within ${spokenDuration(expires)}.`);
}

export async function tokenCommand(file: UsersFile, { name, role }: Grant): Promise<void> {
  print(await grant(file, { name, role }, (all) => issueToken(all, name, role, Date.now())));
}

function accessOf({ passkeys, tokenHash, invitation }: User): string {
  const open = invitation && Date.now() < invitation.expires;
  return [
    tokenHash && "token",
    passkeys.length > 0 && counted(passkeys.length, "passkey"),
    invitation && (open ? `invited until ${spokenTime(invitation.expires)}` : "invitation expired"),
  ].filter(Boolean).join(", ") || "none";
}

/** Each column is as wide as its longest cell, and at least its `widths`. */
function printTable(rows: readonly string[][], widths: readonly number[] = []): void {
  const widthOf = (at: number): number =>
    Math.max(widths[at] ?? 0, ...rows.map((row) => row[at]!.length));
  const columns = rows[0]!.map((_, at) => widthOf(at));
  for (const row of rows) {
    print(row.map((cell, at) => cell.padEnd(columns[at]!)).join("  ").trimEnd());
  }
}

function userCalled({ users }: Users, name: string, { path }: UsersFile): User {
  const user = users.find((user) => user.name === name);
  if (user !== undefined) return user;
  throw new UserError(
    `There is no user called ${quoted(name)} in ${path}. "mandos console users" lists them.`,
  );
}

export function usersCommand(file: UsersFile): void {
  const rows = file.read().users.map((
    user,
  ) => [user.name, user.role, spokenTime(user.created).slice(0, 10), accessOf(user)]);
  printTable([["Name", "Role", "Added", "Access"], ...rows], [0, 8, 10]);
}

/** Lists the passkeys of `name`, or everyone's. */
export function passkeysCommand(file: UsersFile, name?: string): void {
  const all = file.read();
  const when = (time?: number): string => time === undefined ? "unknown" : spokenTime(time);
  const rows = (name === undefined ? all.users : [userCalled(all, name, file)]).flatMap((user) =>
    user.passkeys.map((passkey) => [
      user.name,
      shortId(passkey),
      printable(passkey.platform ?? "unknown"),
      passkey.synced === undefined ? "unknown" : passkey.synced ? "yes" : "no",
      when(passkey.created).slice(0, 10),
      when(passkey.lastUsed),
    ])
  );
  printTable([["Name", "Passkey", "Made on", "Synced", "Added", "Last used"], ...rows]);
}

export async function roleCommand(file: UsersFile, { name, role }: Grant): Promise<void> {
  await file.change((all) => userCalled(all, name, file).role = role);
  note(`The role of ${name} is now ${role}.`);
}

export async function revokeCommand(file: UsersFile, name: string): Promise<void> {
  await file.change((all) => all.users.splice(all.users.indexOf(userCalled(all, name, file)), 1));
}

/** Revokes all of `ids`, or none if one is not the user's. */
export async function revokePasskeysCommand(
  file: UsersFile,
  name: string,
  ids: readonly string[],
): Promise<void> {
  const { user, revoked } = await file.change((all) => {
    const user = userCalled(all, name, file);
    const revoked = [...new Set(ids)].map((id) => {
      const at = user.passkeys.findIndex((passkey) => shortId(passkey) === id);
      if (at >= 0) return user.passkeys.splice(at, 1)[0]!;
      throw new UserError(
        `${quoted(name)} has no passkey ${quoted(id)}. "mandos console passkeys" lists them.`,
      );
    });
    return { user, revoked };
  });
  for (const passkey of revoked) {
    const where = passkey.synced ? ", on every device that it is synced to" : "";
    note(`Passkey ${shortId(passkey)} and its sessions have ended${where}.`);
  }
  note(`Access left to ${name}: ${accessOf(user)}.`);
}
