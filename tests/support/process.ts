/** Background processes and waiting on conditions. */
export { attempt, exists, run } from "../../packaging/tools.ts";

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Polls until `condition` gives something truthy, and returns that. `what` may be a function. */
export async function until(what, condition, limitMs = 60_000) {
  const deadline = performance.now() + limitMs;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) {
      throw new Error(`Gave up waiting for ${typeof what === "function" ? what() : what}`);
    }
    await sleep(20);
  }
}

/** A running program whose output is collected. `await using` kills it. */
export class Process {
  stdout = "";
  stderr = "";
  status;

  constructor([program, ...args], options = {}) {
    this.child = new Deno.Command(program, {
      stdin: "null",
      ...options,
      args,
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    this.pid = this.child.pid;
    const collect = async (name) => {
      for await (const text of this.child[name].pipeThrough(new TextDecoderStream())) {
        this[name] += text;
      }
    };
    const drained = Promise.all([collect("stdout"), collect("stderr")]);
    this.exited = this.child.status.then(async (status) => {
      // A grandchild may hold the pipes open.
      await Promise.race([drained, sleep(500)]);
      return this.status = status;
    });
  }

  get output() {
    return this.stdout + this.stderr;
  }

  /** Waits until the output matches `pattern`. Fails at once if the program ends first. */
  waitFor(pattern, limitMs) {
    return until(() => `${pattern} in:\n${this.output.slice(-4000)}`, () => {
      const match = this.output.match(pattern);
      if (!match && this.status) throw new Error(`Ended without ${pattern}:\n${this.output}`);
      return match;
    }, limitMs);
  }

  signal(name) {
    try {
      this.child.kill(name);
    } catch {
      // It has ended already.
    }
  }

  stop(signal = "SIGTERM") {
    this.signal(signal);
    return this.exited;
  }

  async [Symbol.asyncDispose]() {
    await this.stop("SIGKILL");
  }
}
