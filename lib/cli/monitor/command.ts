/** `mandos-monitor`: a live view of the server in the terminal. */
import { reasonOf, UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { Bus } from "../../dbus/bus.ts";
import { delay } from "../../system/clock.ts";
import { createParser } from "../arguments.ts";
import { findAgain, findServer } from "../connect/find.ts";
import { NoServer, type ServerHandle } from "../connect/server.ts";
import { BusFeed } from "./bus-feed.ts";
import { inputsOf } from "./input.ts";
import { Model, nameOf } from "./model.ts";
import { type ClientCommand, respond } from "./respond.ts";
import { followSocket } from "./socket-feed.ts";
import { Terminal } from "./terminal.ts";
import { layout, render } from "./view.ts";

/** Changes that come within this time are drawn together. */
const FRAME = 100;

class Monitor {
  readonly #model = new Model();
  readonly #ending = Promise.withResolvers<void>();
  readonly #terminal: Terminal;
  #server?: ServerHandle;
  #frame?: ReturnType<typeof setTimeout>;
  #asking = false;
  /** Commands are carried out in the order of their keys. */
  #commands: Promise<void> = Promise.resolve();

  constructor(server: ServerHandle | undefined, terminal: Terminal) {
    this.#server = server;
    this.#terminal = terminal;
  }

  async run(): Promise<void> {
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"] as const) {
      Deno.addSignalListener(signal, this.#ending.resolve);
    }
    Deno.addSignalListener("SIGWINCH", () => this.#repaint());
    const ticker = setInterval(() => {
      this.#model.resort();
      this.#explain();
    }, SECOND / 2);
    try {
      await Promise.race([this.#ending.promise, this.#follow(), this.#readKeys()]);
    } finally {
      clearInterval(ticker);
    }
  }

  /** Stays with one server, through its restarts and those of the bus. */
  async #follow(): Promise<never> {
    const model = this.#model;
    const changed = (): void => this.#redraw();
    for (let server = this.#server;;) {
      try {
        const { bus, control } = server ?? {};
        model.knowsRequests = control !== undefined;
        if (bus) await new BusFeed(model, changed).follow(bus, control?.api);
        else if (control) await followSocket(control.api, model, changed);
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        model.note(error.message);
      }
      model.reset();
      model.note("No Mandos server is running");
      changed();
      do {
        await delay(SECOND);
        server = await (this.#server ? findAgain(this.#server) : findServer().catch(() =>
          undefined
        ));
      } while (server === undefined);
      this.#server = server;
    }
  }

  async #readKeys(): Promise<void> {
    const model = this.#model;
    for await (const input of inputsOf(Deno.stdin)) {
      if ("key" in input && input.key === "ctrl l") {
        this.#repaint();
        continue;
      }
      const { list, log } = layout(model, this.#terminal.size);
      const command = respond(model, input, Math.max((model.focus === "log" ? log : list) - 1, 1));
      if (command === "quit") return await this.#quit();
      if (command) this.#commands = this.#commands.then(() => this.#execute(command));
      this.#draw();
      this.#explain();
    }
  }

  /** Lets the pending commands finish first. */
  async #quit(): Promise<void> {
    await Promise.race([this.#commands, delay(5 * SECOND)]);
  }

  async #execute({ action, name, request }: ClientCommand): Promise<void> {
    const server = this.#server!;
    try {
      const { notes, failures, warnings } = await (request
        ? server.control!.api.answer(request.id, action === "approve")
        : server.act({ clients: [name], actions: [{ action }] }));
      const remarks = [
        ...notes.filter(({ kind }) =>
          kind !== "lifted"
        ).map(({ text }) => `${name} ${text}`),
        ...failures.map(({ error }) => `${name}: ${error}`),
        ...warnings,
      ];
      for (const remark of remarks) this.#model.tell(remark);
    } catch (error) {
      this.#model.tell(`${name}: ${reasonOf(error)}`);
    }
    this.#redraw();
  }

  /** Asks about the selected client. The Python server has no answer, and the pane is left out. */
  async #explain(): Promise<void> {
    const model = this.#model;
    const name = model.selected && nameOf(model.selected);
    this.#redraw();
    if (this.#asking || name === undefined) return;
    this.#asking = true;
    const lines = await this.#server!.why(name).catch(() => undefined);
    if (lines !== undefined) model.explanation = { name, lines };
    else if (model.explanation !== undefined) model.explanation = { name, lines: [] };
    this.#asking = false;
    this.#redraw();
  }

  #repaint(): void {
    this.#terminal.forget();
    this.#redraw();
  }

  #redraw(): void {
    this.#frame ??= setTimeout(() => this.#draw(), FRAME);
  }

  #draw(): void {
    clearTimeout(this.#frame);
    this.#frame = undefined;
    try {
      this.#terminal.draw(render(this.#model, this.#terminal.size, Date.now()));
    } catch (error) {
      this.#ending.reject(error);
    }
  }
}

/** Where there is a bus, it waits for a server to come, as the Python monitor does. */
async function firstServer(): Promise<ServerHandle | undefined> {
  try {
    return await findServer();
  } catch (error) {
    if (!(error instanceof NoServer) || Deno.env.get("MANDOS_SOCKET")) throw error;
    (await Bus.connect().catch(() => Promise.reject(error))).close();
  }
}

export async function monitor(args: string[]): Promise<number> {
  createParser(
    "mandos-monitor",
    "A live view of a running Mandos server.",
    'Press "?" in it for the keys.',
  )
    .parse_args(args);
  if (!Deno.stdin.isTerminal() || !Deno.stdout.isTerminal()) {
    throw new UserError("This needs a terminal. In a script, use mandos-ctl");
  }
  const server = await firstServer();
  using terminal = new Terminal();
  await new Monitor(server, terminal).run();
  return 0;
}
