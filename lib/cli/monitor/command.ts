/** `mandos-monitor`: a live view of the server in the terminal. */
import { reasonOf, UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/time.ts";
import { createParser } from "../arguments.ts";
import { Remote } from "../remote.ts";
import { Feed } from "./feed.ts";
import { CLIENT_KEYS, QUIT_KEYS, VIEW_KEYS } from "./keys.ts";
import { Model } from "./model.ts";
import { Terminal } from "./terminal.ts";
import { layout, render } from "./view.ts";

/** Changes that come within this time are drawn together. */
const FRAME = 40;

class Monitor {
  readonly #model = new Model();
  readonly #ending = Promise.withResolvers<void>();
  readonly #feed: Feed;
  readonly #terminal: Terminal;
  #frame?: ReturnType<typeof setTimeout>;
  #asking = false;

  constructor(remote: Remote, terminal: Terminal) {
    this.#feed = new Feed(remote, this.#model, () => this.#redraw());
    this.#terminal = terminal;
  }

  async run(): Promise<void> {
    for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"] as const) {
      Deno.addSignalListener(signal, this.#ending.resolve);
    }
    Deno.addSignalListener("SIGWINCH", () => this.#repaint());
    const ticker = setInterval(() => this.#explain(), SECOND / 2);
    try {
      await Promise.race([this.#ending.promise, this.#feed.run(), this.#readKeys()]);
    } finally {
      clearInterval(ticker);
    }
  }

  async #readKeys(): Promise<void> {
    const model = this.#model;
    for await (const key of this.#terminal.keys()) {
      if (QUIT_KEYS.includes(key)) return;
      if (key === "ctrl l") this.#repaint();
      else if (model.showHelp) model.showHelp = false;
      else this.#press(key);
      this.#explain();
    }
  }

  #press(key: string): void {
    const model = this.#model;
    const { list, log } = layout(model, this.#terminal.size);
    VIEW_KEYS.get(key)?.(model, Math.max((model.focus === "log" ? log : list) - 1, 1));
    if (model.focus !== "clients" || model.selected === undefined) return;
    CLIENT_KEYS.get(key)?.(this.#feed.remote, model.selected).catch((error) =>
      model.note(reasonOf(error))
    );
  }

  /** Asks about the selected client. The Python server has no answer, and the pane is left out. */
  async #explain(): Promise<void> {
    const path = this.#model.selected;
    this.#redraw();
    if (this.#asking) return;
    this.#asking = true;
    const lines = path === undefined
      ? undefined
      : await this.#feed.remote.explain(path).catch(() => undefined);
    this.#model.explanation = lines && { path: path!, lines };
    this.#asking = false;
    this.#redraw();
  }

  #repaint(): void {
    this.#terminal.forget();
    this.#redraw();
  }

  #redraw(): void {
    this.#frame ??= setTimeout(() => {
      this.#frame = undefined;
      try {
        this.#terminal.draw(render(this.#model, this.#terminal.size, Date.now()));
      } catch (error) {
        this.#ending.reject(error);
      }
    }, FRAME);
  }
}

export async function monitor(args: string[]): Promise<number> {
  createParser(
    "mandos-monitor",
    "A live view of a running Mandos server.",
    'Press "?" in it for the keys.',
    ["--version"],
  )
    .parse_args(args);
  if (!Deno.stdin.isTerminal() || !Deno.stdout.isTerminal()) {
    throw new UserError("This needs a terminal. In a script, use mandos-ctl");
  }
  const remote = await Remote.connect();
  using terminal = new Terminal();
  await new Monitor(remote, terminal).run();
  return 0;
}
