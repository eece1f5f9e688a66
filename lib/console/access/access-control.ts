/** Decides who a caller is, and what that caller may do. */
import { HTTPException } from "hono/http-exception";
import { type Clock, wallTime } from "../../base/clock.ts";
import { reasonOf } from "../../base/errors.ts";
import { allows, type Right, type Route } from "../../control/api.ts";
import type { Log } from "../../system/log.ts";
import { Failures } from "./failures.ts";
import { assertion, attestation, Passkeys } from "./passkeys.ts";
import { AccessRefusal, deadInvitation, malformedPasskey, passkeyFault } from "./refusals.ts";
import { Sessions } from "./sessions.ts";
import {
  findPasskey,
  hashOf,
  holderOfToken,
  invitedBy,
  newCredential,
  type Passkey,
  type Role,
  shortId,
  type User,
  userHandle,
  type Users,
} from "./users.ts";
import { type UsersFile, UsersFileError } from "./users-file.ts";

/** A request's credentials. If it has a token, even a wrong one, its cookie is ignored. */
export type Credentials = { readonly token?: string; readonly cookie?: string };

/** A person has a `session`, and a program has none. */
export type Caller = { readonly user: User; readonly session?: string };

/** No role may configure, whichever socket the console has been pointed at. */
const RIGHT_OF: Readonly<Record<Role, Right>> = { viewer: "read", operator: "operate" };

const SIGN_IN = "sign in";
const MANY_FAILURES = "Many attempts have failed lately, but a valid one is still accepted.";

export function may({ role }: User, route: Route): boolean {
  return allows(RIGHT_OF[role], route);
}

export function requireRight({ user }: Caller, route: Route): void {
  if (may(user, route)) return;
  const message = allows(RIGHT_OF.operator, route)
    ? "Your role is viewer, which may only read. The server's administrator can change it."
    : "The console does not offer that. Use mandos-ctl on the server.";
  throw new HTTPException(403, { message });
}

export class AccessControl {
  readonly #file: UsersFile;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #passkeys: Passkeys;
  readonly #sessions: Sessions;
  readonly #failures: Failures;

  constructor(file: UsersFile, origin: string, clock: Clock, log: Log) {
    this.#file = file;
    this.#clock = clock;
    this.#log = log;
    this.#passkeys = new Passkeys(origin, clock);
    this.#sessions = new Sessions(clock);
    this.#failures = new Failures(clock, log);
  }

  /** Looks the caller up in the current users file, so that a revocation holds at once. */
  identify({ token, cookie }: Credentials): Caller | undefined {
    if (token !== undefined) {
      const user = holderOfToken(this.#file.read(), token);
      return user && { user };
    }
    const passkey = cookie && this.#sessions.passkeyOf(cookie);
    const found = passkey ? findPasskey(this.#file.read(), passkey) : undefined;
    return found && { user: found[0], session: cookie };
  }

  /** Counts a failed attempt from `address`, and gives the error to answer it with. */
  refusal(address: string, status: 401 | 403, { message, advice }: AccessRefusal): HTTPException {
    const told = `${message} ${advice}`;
    return this.#failures.tolerates(address, message)
      ? new HTTPException(status, { message: told })
      : new HTTPException(429, { message: `${told} ${MANY_FAILURES}` });
  }

  invited(address: string, invitation: string, users: Users = this.#file.read()): User {
    const user = invitedBy(users, invitation, wallTime(this.#clock));
    if (user === undefined) throw this.refusal(address, 401, deadInvitation(users, invitation));
    return user;
  }

  async joinOptions(user: User, invitation: string): Promise<object> {
    const key = this.#file.read().handleKey ??
      await this.#file.change((users) => users.handleKey ??= newCredential());
    const handle = userHandle(key, user.name);
    return await this.#passkeys.creationOptions(user, handle, `join ${hashOf(invitation)}`);
  }

  /** Trades an invitation for a passkey, and gives a session's cookie. */
  async join(
    address: string,
    invitation: string,
    response: unknown,
    platform?: string,
  ): Promise<string> {
    this.invited(address, invitation);
    const invitationHash = hashOf(invitation);
    const passkey = await this.#checked(
      address,
      401,
      () => this.#passkeys.created(attestation(response, "passkey"), `join ${invitationHash}`),
    );
    const now = wallTime(this.#clock);
    const { name } = await this.#file.change((users) => {
      const user = this.invited(address, invitation, users);
      if (findPasskey(users, passkey.id)) throw this.refusal(address, 401, passkeyFault("taken"));
      user.invitation = undefined;
      user.passkeys.push({ ...passkey, created: now, lastUsed: now, platform, invitationHash });
      return user;
    });
    this.#log.info(`${name} made a passkey from ${address} (passkey ${shortId(passkey)})`);
    return this.#sessions.start(passkey.id);
  }

  signInOptions(): Promise<object> {
    return this.#passkeys.requestOptions(SIGN_IN);
  }

  /** Gives a session's cookie. */
  async signIn(address: string, response: unknown): Promise<string> {
    const [{ name }, passkey] = await this.#checked(
      address,
      401,
      () => this.#signer(response, SIGN_IN),
    );
    this.#log.info(`${name} signed in from ${address} (passkey ${shortId(passkey)})`);
    return this.#sessions.start(passkey.id);
  }

  signOut({ cookie }: Credentials): void {
    if (cookie !== undefined) this.#sessions.end(cookie);
  }

  approvalOptions(caller: Caller, request: string): Promise<object> {
    return this.#passkeys.requestOptions(approvalOf(caller, request), caller.user.passkeys);
  }

  /** Throws unless the caller's own passkey has just signed for this one request. */
  async confirm(
    address: string,
    caller: Caller,
    request: string,
    response: unknown,
  ): Promise<void> {
    await this.#checked(address, 403, async () => {
      const [{ name }] = await this.#signer(response, approvalOf(caller, request));
      if (name !== caller.user.name) throw passkeyFault("anothers");
    });
  }

  async #signer(given: unknown, purpose: string): Promise<[User, Passkey]> {
    const response = assertion(given, "passkey");
    const [user, passkey] = findPasskey(this.#file.read(), response.id) ?? [];
    if (!user || !passkey) throw passkeyFault("unknown");
    const { counter, synced } = await this.#passkeys.verified(response, passkey, purpose);
    // What is saved here only helps to spot a copied or lost key, so a full disk keeps nobody out.
    await this.#file.change((users) => {
      const saved = findPasskey(users, passkey.id)?.[1];
      if (saved === undefined) return;
      saved.counter = Math.max(saved.counter, counter);
      saved.synced = synced;
      saved.lastUsed = wallTime(this.#clock);
    }).catch((error) => this.#log.error(reasonOf(error)));
    // It may have been revoked during the waits above.
    if (!findPasskey(this.#file.read(), passkey.id)) throw passkeyFault("unknown");
    return [user, passkey];
  }

  #checked<T>(address: string, status: 401 | 403, check: () => Promise<T>): Promise<T> {
    return Promise.try(check).catch((error) => {
      if (error instanceof UsersFileError) throw error;
      const refusal = error instanceof AccessRefusal ? error : malformedPasskey(error);
      throw this.refusal(address, status, refusal);
    });
  }
}

function approvalOf({ session = "" }: Caller, request: string): string {
  return `approve ${hashOf(session)} ${request}`;
}
