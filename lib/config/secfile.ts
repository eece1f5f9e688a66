/** Finds and reads the file that a `secfile` names. */
import { basename, dirname, isAbsolute, join } from "node:path";
import { attempt } from "../base/attempt.ts";
import { reasonOf, UserError } from "../base/errors.ts";
import { quoted } from "../base/text.ts";
import { MAX_SECRET } from "../clients/settings.ts";
import { readLimited } from "../system/files.ts";
import type { Origin } from "./origin.ts";
import type { Warn } from "./problem.ts";
import { isTrustworthy } from "./trust.ts";

const VARIABLE = /\$(?:(\w+)|\{([^}=]+)\})/g;

function homeOf(user: string): string | undefined {
  return Deno.readTextFileSync("/etc/passwd").split("\n").map((line) => line.split(":"))
    .find(([name, , uid]) => user === "" ? Number(uid) === Deno.uid() : name === user)?.[5];
}

function kindOf(path: string): "directory" | "other" | "absent" {
  try {
    return Deno.statSync(path).isDirectory ? "directory" : "other";
  } catch (error) {
    return error instanceof Deno.errors.NotFound ? "absent" : "other";
  }
}

/** A value that does not look like a path is not shown: it may be a secret, pasted there. */
function showable(written: string, path: string): boolean {
  if (written.includes("\n") || written.length > 200) return false;
  return /^(\/|\.\.?\/|~\w*\/|\$\{?\w+\}?\/)[a-z\d_.-]*(\/[a-z\d_.-]+)+$/.test(written) ||
    /^[\w$~{}/.-]+\.(gpg|pgp|asc|bin|enc|key|secret)$/.test(written) ||
    (/.\/./.test(written) && kindOf(dirname(path)) === "directory");
}

export class Secfiles {
  /** This process's directory and environment. Each variable that a path uses is added. */
  readonly own: Origin & { readonly variables: Record<string, string> };
  readonly #environment: Record<string, string> = Deno.env.toObject();
  #warned = false;

  /** With a `server`, paths are resolved as that server resolves them. See `ReadOptions`. */
  constructor(readonly configdir: string, readonly server?: Origin, readonly toSend?: boolean) {
    const home = this.#environment.HOME ?? attempt(() => homeOf(""));
    if (home !== undefined) this.#environment["~"] = home;
    const paths = Object.entries(this.#environment).filter(([, value]) => isAbsolute(value));
    // The working directory may have been deleted.
    this.own = { directory: attempt(Deno.cwd) ?? "/", variables: Object.fromEntries(paths) };
  }

  #variable(name: string, origin: Origin): string | undefined {
    if (origin === this.own && Object.hasOwn(this.#environment, name)) {
      this.own.variables[name] = this.#environment[name]!;
    }
    return Object.hasOwn(origin.variables, name) ? origin.variables[name] : undefined;
  }

  /** Expands `$NAME`, `${NAME}`, `~` and `~user`. What is unknown stays as it is. */
  #pathOf(written: string, origin: Origin): string {
    const path = written
      .replace(VARIABLE, (all, bare, braced) => this.#variable(bare ?? braced, origin) ?? all)
      .replace(/^~([^/]*)/, (all, user) => (user ? homeOf(user) : origin.variables["~"]) ?? all);
    if (isAbsolute(path)) return path;
    // Not `join`, which takes ".." out without regard to links.
    const here = `${origin.directory.replace(/\/$/, "")}/${path}`;
    const beside = `${this.configdir}/${path}`;
    return kindOf(here) === "absent" && kindOf(beside) !== "absent" ? beside : here;
  }

  /**
   * A path that only the server's `origin` leads to is read only if it has the file name that the
   * configuration gives, and lies in a directory that no other user can change.
   */
  #checkedPath(path: string, written: string): string {
    const directory = Deno.realPathSync(dirname(path));
    if (basename(path) === basename(written) && isTrustworthy(directory)) {
      return join(directory, basename(path));
    }
    throw new Error(
      "it is another file here than for the server, whose word is not enough for it. Write the " +
        "path in full, or reload from the server's working directory and with its environment",
    );
  }

  #hint(written: string, path: string): string {
    if (path.search(VARIABLE) >= 0) {
      return this.server
        ? ". The server needs a restart to learn a variable"
        : ". A variable is not set";
    }
    return showable(written, path) ? "" : '. A secret itself goes in "secret"';
  }

  read(written: string, warn: Warn): Uint8Array {
    const path = this.#pathOf(written, this.server ?? this.own);
    const named = (): string =>
      showable(written, path) ? quoted(path, 400) : "the file that it names";
    let secret: Uint8Array;
    try {
      const untrusted = this.toSend && path !== this.#pathOf(written, this.own);
      secret = readLimited(untrusted ? this.#checkedPath(path, written) : path, MAX_SECRET);
    } catch (error) {
      const hint = this.#hint(written, path);
      const reason = reasonOf(error).replaceAll(path, "it");
      throw new UserError(`cannot read ${named()}: ${reason}${hint}`);
    }
    if (!this.server && !this.#warned && path !== written && !/^~[^/$][^$]*$/.test(written)) {
      this.#warned = true;
      warn(
        `this is ${named()} here, but it depends on the directory and the environment in which ` +
          "the server is started. An absolute path does not",
      );
    }
    return secret;
  }
}
