/**
 * Counts how often each interface has gained its carrier. A link keeps its addresses while its
 * switch is off, so nothing else shows that it is time to announce again. Deno may not read /sys,
 * so one idle shell does it on request.
 */
import { childEnvironment, shellCommand } from "../system/shell.ts";

const SCRIPT = `while read -r _; do
  for file in /sys/class/net/*/carrier_up_count; do
    read -r count <"$file" && printf '%s %s ' "$file" "$count"
  done
  echo
done`;

export class Carriers {
  #shell?: {
    readonly exit: Promise<unknown>;
    readonly requests: WritableStreamDefaultWriter<Uint8Array>;
    readonly answers: ReadableStreamDefaultReader<Uint8Array>;
  };
  #counts: ReadonlyMap<string, string> = new Map();

  /** By interface name. If they cannot be read, they stay as they were. */
  async read(): Promise<ReadonlyMap<string, string>> {
    try {
      if (this.#shell === undefined) {
        const options = { env: childEnvironment(), stdin: "piped", stdout: "piped" } as const;
        const { status, stdin, stdout } = shellCommand(SCRIPT, [], options).spawn();
        this.#shell = { exit: status, requests: stdin.getWriter(), answers: stdout.getReader() };
      }
      await this.#shell.requests.write(Uint8Array.of(0x0a));
      let text = "";
      while (!text.endsWith("\n")) {
        const { value } = await this.#shell.answers.read();
        if (value === undefined) throw new Error("the shell has ended");
        text += new TextDecoder().decode(value);
      }
      const found = text.matchAll(/([^/]+)\/carrier_up_count (\d+)/g);
      this.#counts = new Map(found.map(([, name, count]) => [name!, count!]));
    } catch {
      this.#shell = undefined;
    }
    return this.#counts;
  }

  /** Resolves once the shell has ended, so that systemd finds nothing left to kill. */
  async close(): Promise<void> {
    const shell = this.#shell;
    await shell?.requests.close().catch(() => {});
    await shell?.exit;
  }
}
