/** Tells systemd how the server is doing. */
import { reasonOf } from "../base/errors.ts";
import type { Log } from "../system/log.ts";
import { type Notify, notifySocket } from "./notify-socket.ts";

export class Systemd {
  #complained = false;
  #sent: Promise<void> = Promise.resolve();
  readonly #send: Notify | undefined;
  readonly #log: Pick<Log, "error">;

  constructor(send: Notify | undefined, log: Pick<Log, "error">) {
    this.#send = send;
    this.#log = log;
  }

  /** Asks for more time, during a slow start that is making progress. */
  stillStarting(): void {
    this.notify("EXTEND_TIMEOUT_USEC=60000000");
  }

  /** The thread that unlocks also pings the watchdog, so systemd notices if that thread hangs. */
  ready(status: string): void {
    this.notify(`READY=1\nSTATUS=${status}`);
    const microseconds = Number(Deno.env.get("WATCHDOG_USEC"));
    if (microseconds > 0) setInterval(() => this.notify("WATCHDOG=1"), microseconds / 1000 / 3);
  }

  stopping(): void {
    this.notify("STOPPING=1");
  }

  /** Notifications go out in order. */
  notify(state: string): void {
    this.#sent = this.#sent.then(() => this.#send?.(state)).catch((error) => {
      if (!this.#complained) {
        this.#log.error(`Cannot notify systemd at ${notifySocket()}: ${reasonOf(error)}`);
      }
      this.#complained = true;
    });
  }

  /** Resolves once every notification so far has gone out. */
  flushed(): Promise<void> {
    return this.#sent;
  }
}
