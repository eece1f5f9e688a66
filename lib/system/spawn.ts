/** Starts /bin/sh from this thread, reads what it prints, and ends it with all that it started. */
import { Buffer } from "node:buffer";
import { attempt } from "../base/attempt.ts";
import { LineSplitter } from "../base/lines.ts";
import { shellWord } from "../base/text.ts";
import { atMost, delay } from "./clock.ts";

export type Environment = Readonly<Record<string, string>>;

export type Exit = { readonly code: number; readonly signal?: number; readonly stderr: string };

export type Stream = "stdout" | "stderr";

/** `/bin/sh -c script args...`, with `env` added to the server's own environment. */
export type Launch = {
  readonly script: string;
  readonly args: readonly string[];
  readonly env: Environment;
  /** In a session of its own, by Deno's means, which copies the whole process. */
  readonly detached?: boolean;
  /** In a session of its own, by way of `SETSID`. */
  readonly viaSetsid?: boolean;
};

export type OnLines = (lines: readonly string[], stream: Stream) => void;

export type Child = {
  /** Resolves once the process has started, if another thread starts it. */
  readonly begun?: Promise<unknown>;
  /** It rejects if the shell could not be started. */
  readonly exit: Promise<Exit>;
  /** Resolves once the pipe has taken the text, and to false if nothing reads it any more. */
  write(text: string): Promise<boolean>;
  endInput(): void;
  /** Ends its process group, and resolves when that is done. */
  end(): Promise<void>;
};

/** It never throws. Only with `onLines` does the child get a standard input and output. */
export type Spawn = (launch: Launch, onLines?: OnLines) => Child;

/** The one program other than the shell that the executable has permission to start. */
export const SETSID = "/usr/bin/setsid";

const STDERR_TAIL = 512;
const MAX_LINE = 16_384;
/** Past this much output, a command is read slowly, so that it cannot hog the server. */
const FLOOD: number = 2 ** 20;
/** The pause between slow reads. Lines are always read slowly, so that they arrive in batches. */
const READ_PAUSE = 20;

/** Meant for this process, not for what it runs. */
const PRIVATE_VARIABLE = /^(NOTIFY_SOCKET|WATCHDOG_\w+|MANDOS_STARTED_BY)$/;
/** Deno refuses to hand these to a child, so the shell sets them again. */
const LOADER_VARIABLE = /^(LD|DYLD)_/i;
/** These are also set late, since `setsid` would spend half its time on loading the locale. */
const LOCALE_VARIABLE = /^(LANG|LC_\w+)$/;

/** This is the one spelling that dash, Bash and Busybox all take: the last knows no `--`. */
const END_GROUPS = `kill -TERM "$@"
for try in 1 2 3 4 5; do
  left=
  for target; do kill -0 "$target" && left="$left $target"; done
  [ -n "$left" ] || exit 0
  set -- $left
  sleep 0.1
done
kill -KILL "$@"`;

/** `/bin/sh -c script args...` in `/`, with exactly the environment `env`. */
export function shellCommand(
  script: string,
  args: readonly string[],
  { viaSetsid, ...options }: Deno.CommandOptions & Pick<Launch, "env" | "viaSetsid">,
): Deno.Command {
  const env: Record<string, string> = {};
  let exports = "";
  for (const [name, value] of Object.entries(options.env)) {
    if (!LOADER_VARIABLE.test(name) && !(viaSetsid && LOCALE_VARIABLE.test(name))) {
      env[name] = value;
    } else if (/^\w+$/.test(name)) exports += `export ${name}=${shellWord(value)}; `;
  }
  return new Deno.Command(viaSetsid ? SETSID : "/bin/sh", {
    cwd: "/",
    stdin: "null",
    stdout: "null",
    stderr: "null",
    ...options,
    args: [...viaSetsid ? ["/bin/sh"] : [], "-c", exports + script, ...args],
    clearEnv: true,
    env,
  });
}

let inherited: Environment | undefined;

export function childEnvironment(): Environment {
  return inherited ??= Object.fromEntries(
    Object.entries(Deno.env.toObject()).filter(([name]) => !PRIVATE_VARIABLE.test(name)),
  );
}

async function exitOf(child: Deno.ChildProcess, onLines: OnLines | undefined): Promise<Exit> {
  const streams: Stream[] = onLines ? ["stdout", "stderr"] : ["stderr"];
  const readers = streams.map((stream) => child[stream].getReader());
  let tail: Uint8Array = new Uint8Array();
  const drained = Promise.allSettled(streams.map(async (stream, index) => {
    const splitter = onLines && new LineSplitter(MAX_LINE);
    const report = (lines: string[] = []): unknown => lines.length > 0 && onLines?.(lines, stream);
    for (let total = 0, chunk; (chunk = (await readers[index]!.read()).value);) {
      report(splitter?.push(chunk));
      if (stream === "stderr") {
        tail = Buffer.concat([tail, chunk.subarray(-STDERR_TAIL)]).subarray(-STDERR_TAIL);
      }
      if (onLines || (total += chunk.length) > FLOOD) await delay(READ_PAUSE);
    }
    report(splitter?.end());
  }));
  const { code, signal } = await child.status;
  // Something that the command left running may hold a pipe open. A reader of lines waits longer.
  await atMost(onLines ? 5000 : 100, drained);
  await Promise.allSettled(readers.map((reader) => reader.cancel()));
  await drained;
  const stderr = new TextDecoder().decode(tail).replaceAll("\0", "\ufffd").trim();
  return { code, signal: signal === null ? undefined : code - 128, stderr };
}

async function endGroups(children: readonly Deno.ChildProcess[]): Promise<void> {
  const groups = children.map(({ pid }) => `-${pid}`);
  try {
    await shellCommand(END_GROUPS, ["sh", ...groups], { env: childEnvironment() }).spawn().status;
  } catch {
    // No process can be started, so the shells alone are ended, below.
  }
  // A child may not have had a group of its own yet. If it has ended, `kill` throws.
  for (const child of children) attempt(() => child.kill("SIGKILL"));
}

const toKill = new Set<Deno.ChildProcess>();
let ending: Promise<void>;

/** Children that end together, as when a switch dies, share one `kill`. */
function scheduleKill(child: Deno.ChildProcess): Promise<void> {
  if (toKill.size === 0) {
    ending = delay(20).then(() => {
      const children = [...toKill];
      toKill.clear();
      return endGroups(children);
    });
  }
  toKill.add(child);
  return ending;
}

export const spawnHere: Spawn = ({ script, args, env, detached, viaSetsid }, onLines) => {
  let child: Deno.ChildProcess | undefined;
  let input: WritableStreamDefaultWriter<Uint8Array> | undefined;
  const run = async (): Promise<Exit> => {
    child = shellCommand(script, args, {
      env: { ...childEnvironment(), ...env },
      stdin: onLines ? "piped" : "null",
      stdout: onLines ? "piped" : "null",
      stderr: "piped",
      detached,
      viaSetsid,
    }).spawn();
    input = onLines && child.stdin.getWriter();
    const exit = await exitOf(child, onLines);
    child = undefined;
    input?.abort().catch(() => {});
    return exit;
  };
  return {
    exit: run(),
    write: async (text) =>
      await input?.write(Buffer.from(text)).then(() => true, () => false) ?? false,
    endInput: () => void input?.close().catch(() => {}),
    end: async () => child && await scheduleKill(child),
  };
};
