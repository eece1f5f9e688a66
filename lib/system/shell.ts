/** Runs commands through /bin/sh. */
import {
  type Child,
  type Environment,
  type Exit,
  type Launch,
  type OnLines,
  SETSID,
  type Spawn,
  spawnHere,
  type Stream,
} from "./spawn.ts";

export type { Environment, Exit } from "./spawn.ts";

export type Job = Pick<Child, "begun"> & {
  /** It rejects if the command could not be started. */
  readonly exit: Promise<Exit>;
  /** Ends the command and everything that it started. */
  end(): void;
};

export type Conversation = Job & Pick<Child, "write" | "endInput">;

type ConverseOptions = {
  /** `"$@"` in the command. */
  readonly args?: readonly string[];
  readonly env?: Environment;
  /** Gets each line, without its end, as it is printed. All have come when `exit` settles. */
  onLine(line: string, stream: Stream): void;
};

/** The default checker, with arguments that mean nothing to a shell. It starts no other process. */
const LONE_FPING = /^([\w./-]*\/)?fping( +[\w%+,./:=@-]+)*$/;

let spawn: Spawn = spawnHere;

/** For a thread that may run nothing: from now on, each of its shells starts processes this way. */
export function delegateSpawning(other: Spawn): void {
  spawn = other;
}

export class Shell {
  readonly #setsid?: string;
  readonly #preamble: string;
  readonly #endings = new Set<Promise<void>>();

  /** `setsid` is its path, if there is one. `listening` is a socket that commands must not get. */
  constructor(setsid?: string, listening?: number) {
    this.#setsid = setsid;
    this.#preamble = listening !== undefined && listening > 2 && listening < 10
      ? `exec ${listening}<&-; `
      : "";
  }

  /** Runs a command that has no input, and whose output is of no interest. */
  start(command: string, env: Environment = {}): Job {
    return this.#run(command, [], env);
  }

  /** Runs a command that reads what is written to it, until `endInput`, and answers in lines. */
  converse(command: string, { args = [], env = {}, onLine }: ConverseOptions): Conversation {
    return this.#run(command, args, env, (lines, stream) => {
      for (const line of lines) onLine(line, stream);
    });
  }

  /** Resolves once every job that was told to end has ended. */
  async ended(): Promise<void> {
    await Promise.all(this.#endings);
  }

  /**
   * A command gets a process group of its own. Deno can arrange that only by copying this whole
   * process, which is five times slower, so `setsid` does it where the host has one. A lone `fping`
   * needs no group, and costs half as much without.
   */
  #launch(command: string, args: readonly string[]): Omit<Launch, "env"> {
    if (LONE_FPING.test(command)) return { script: `${this.#preamble}exec ${command}`, args: [] };
    const launch = { script: this.#preamble + command, args: ["/bin/sh", ...args] };
    if (this.#setsid === SETSID) return { ...launch, viaSetsid: true };
    if (this.#setsid === undefined) return { ...launch, detached: true };
    return {
      script: 'exec "$0" /bin/sh -c "$@"',
      args: [this.#setsid, launch.script, ...launch.args],
    };
  }

  #run(
    command: string,
    args: readonly string[],
    env: Environment,
    onLines?: OnLines,
  ): Conversation {
    const child = spawn({ ...this.#launch(command, args), env }, onLines);
    return {
      ...child,
      end: () => {
        const ending = child.end().then(() => void this.#endings.delete(ending));
        this.#endings.add(ending);
      },
    };
  }
}
