/** `mandos console invite`, `token`, `users` and `revoke`. Only the result goes to the output. */
import { renderUnicodeCompact } from "uqr";
import { UserError } from "../../base/errors.ts";
import { counted, quoted } from "../../base/text.ts";
import { spokenDuration, spokenTime } from "../../base/time.ts";
import {
  invite,
  issueToken,
  type Role,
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
  ].filter(Boolean).join(", ");
}

export function usersCommand(file: UsersFile): void {
  const rows = [
    ["Name", "Role", "Added", "Access"] as const,
    ...file.read().users.map((user) =>
      [user.name, user.role, spokenTime(user.created).slice(0, 10), accessOf(user)] as const
    ),
  ];
  const width = Math.max(...rows.map(([name]) => name.length));
  for (const [name, role, added, access] of rows) {
    print([name.padEnd(width), role.padEnd(8), added.padEnd(10), access].join("  "));
  }
}

export async function revokeCommand(file: UsersFile, name: string): Promise<void> {
  await file.change(({ users }) => {
    const at = users.findIndex((user) => user.name === name);
    if (at < 0) throw new UserError(`There is no user called ${quoted(name)} in ${file.path}`);
    users.splice(at, 1);
  });
}
