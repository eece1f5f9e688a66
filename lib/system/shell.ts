/** Runs commands through /bin/sh, the only program that the daemon may start. */
import { Buffer } from "node:buffer";
import { atMost, delay } from "./clock.ts";
import { shellWord } from "../base/text.ts";

export type Environment = Readonly<Record<string, string>>;

export type Exit = { readonly code: number; readonly signal?: number; readonly stderr: string };

export type Job = {
  readonly exit: Promise<Exit>;
  /** Ends the command and everything that it started. */
  end(): void;
};

const STDERR_TAIL = 512;
/** Past this much standard error, a command is read slowly, so that it cannot hog the server. */
const STDERR_FLOOD: number = 2 ** 20;

/** Meant for this process, not for what it runs. */
const PRIVATE_VARIABLE = /^(NOTIFY_SOCKET|WATCHDOG_\w+|MANDOS_STARTED_BY)$/;
/** Deno refuses to hand these to a child, so the shell sets them again. */
const LOADER_VARIABLE = /^(LD|DYLD)_/i;

/** The default checker, with arguments that mean nothing to a shell. It starts no other process. */
const LONE_FPING = /^fping( +[\w%+,./:=@-]+)*$/;

const END_GROUPS = `kill -s TERM -- "$@"
for try in 1 2 3 4 5; do
  left=
  for target; do kill -s 0 -- "$target" && left="$left $target"; done
  [ -n "$left" ] || exit 0
  set -- $left
  sleep 0.1
done
kill -s KILL -- "$@"`;

/** `/bin/sh -c script args...` in `/`, with exactly the environment `env`. */
export function shellCommand(
  script: string,
  args: readonly string[],
  options: Deno.CommandOptions & { readonly env: Environment },
): Deno.Command {
  const env: Record<string, string> = {};
  let exports = "";
  for (const [name, value] of Object.entries(options.env)) {
    if (!LOADER_VARIABLE.test(name)) env[name] = value;
    else if (/^\w+$/.test(name)) exports += `export ${name}=${shellWord(value)}; `;
  }
  return new Deno.Command("/bin/sh", {
    cwd: "/",
    stdin: "null",
    stdout: "null",
    stderr: "null",
    ...options,
    args: ["-c", exports + script, ...args],
    clearEnv: true,
    env,
  });
}

export function childEnvironment(): Environment {
  return Object.fromEntries(
    Object.entries(Deno.env.toObject()).filter(([name]) => !PRIVATE_VARIABLE.test(name)),
  );
}

async function exitOf(child: Deno.ChildProcess): Promise<Exit> {
  const reader = child.stderr.getReader();
  let tail: Uint8Array = new Uint8Array();
  const drained = (async (): Promise<void> => {
    for (let total = 0, chunk; (chunk = (await reader.read()).value);) {
      tail = Buffer.concat([tail, chunk.subarray(-STDERR_TAIL)]).subarray(-STDERR_TAIL);
      if ((total += chunk.length) > STDERR_FLOOD) await delay(10);
    }
  })().catch(() => {});
  const { code, signal } = await child.status;
  // Something that the command left running may hold the pipe open.
  await atMost(100, drained);
  await reader.cancel().catch(() => {});
  const stderr = new TextDecoder().decode(tail).replaceAll("\0", "\ufffd").trim();
  return { code, signal: signal === null ? undefined : code - 128, stderr };
}

export class Shell {
  readonly #env: Environment = childEnvironment();
  readonly #hasSetsid: boolean;
  readonly #redirection: string;
  readonly #doomed = new Set<Deno.ChildProcess>();
  readonly #endings = new Set<Promise<void>>();

  /** `listening` is an inherited socket that commands must not get. */
  constructor(hasSetsid: boolean, listening?: number) {
    this.#hasSetsid = hasSetsid;
    this.#redirection = listening !== undefined && listening > 2 && listening < 10
      ? `${listening}<&-`
      : "";
  }

  /**
   * Throws if the command cannot be started.
   *
   * A command gets a process group of its own. Deno can arrange that only by copying this whole
   * process, which is five times slower, so `setsid` does it where the host has one. A lone `fping`
   * needs no group, and costs half as much without.
   */
  start(command: string, env: Environment = {}): Job {
    const alone = LONE_FPING.test(command);
    const program = alone ? command : `${this.#hasSetsid ? "setsid" : ""} /bin/sh -c "$0"`;
    const child = shellCommand(`exec ${program} ${this.#redirection}`, alone ? [] : [command], {
      env: { ...this.#env, ...env },
      stderr: "piped",
      detached: !alone && !this.#hasSetsid,
    }).spawn();
    let over = false;
    return {
      exit: exitOf(child).finally(() => over = true),
      end: () => over || this.#doom(child),
    };
  }

  /** Resolves once every job that was told to end has ended. */
  async ended(): Promise<void> {
    await Promise.all(this.#endings);
  }

  /** Jobs that end together, as when a switch dies, share one `kill`. */
  #doom(child: Deno.ChildProcess): void {
    if (this.#doomed.add(child).size > 1) return;
    const ending = delay(20).then(() => this.#endDoomed());
    this.#endings.add(ending);
    ending.then(() => this.#endings.delete(ending));
  }

  async #endDoomed(): Promise<void> {
    const children = [...this.#doomed];
    this.#doomed.clear();
    const groups = children.map(({ pid }) => `-${pid}`);
    try {
      await shellCommand(END_GROUPS, ["sh", ...groups], { env: this.#env }).spawn().status;
    } catch {
      // No process can be started, so the shells alone are ended, below.
    }
    for (const child of children) {
      try {
        child.kill("SIGKILL"); // It may not have had a group of its own yet.
      } catch {
        // It has ended.
      }
    }
  }
}
