/** Tells systemd how the server is doing, as sd_notify(3) describes. */
import { reasonOf } from "../base/errors.ts";
import type { Log } from "../system/log.ts";
import type { SendDatagram } from "../system/sinks.ts";
import { notifySocket } from "./confinement.ts";

export class Systemd {
  #socket: string | undefined = notifySocket();
  #complained = false;
  readonly #send: SendDatagram;
  readonly #log: Log;

  constructor(send: SendDatagram, log: Log) {
    this.#send = send;
    this.#log = log;
  }

  /** Start-up is slow, but going forward. */
  stillStarting(): void {
    this.#notify("EXTEND_TIMEOUT_USEC=60000000");
  }

  /** The watchdog is fed by the thread that unlocks, so it starves if that thread hangs. */
  ready(status: string): void {
    this.#notify(`READY=1\nSTATUS=${status}`);
    const microseconds = Number(Deno.env.get("WATCHDOG_USEC"));
    if (microseconds > 0) setInterval(() => this.#notify("WATCHDOG=1"), microseconds / 1000 / 3);
  }

  stopping(): void {
    this.#notify("STOPPING=1");
  }

  #notify(state: string): void {
    if (this.#socket === undefined) return;
    this.#send(this.#socket, state).catch((error) => {
      if (!this.#complained) {
        this.#log.error(`Cannot notify systemd at ${this.#socket}: ${reasonOf(error)}`);
      }
      this.#complained = true;
    });
  }
}
