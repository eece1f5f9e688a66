/** The program's one entry: the command line on the main thread, and a server in its worker. */
if ("WorkerGlobalScope" in globalThis) {
  const port = globalThis as unknown as EventTarget & {
    readonly name: string;
    postMessage(message: unknown): void;
  };
  // The listener is in place before anything is awaited, so that no message is missed.
  const server = port.name === "console"
    ? import("./lib/console/worker.ts").then(({ createConsole }) => createConsole(port))
    : import("./lib/daemon/worker.ts").then(({ createDaemon }) => createDaemon(port));
  port.addEventListener("message", (event) => {
    server.then((obey) => obey((event as MessageEvent).data));
  });
} else {
  const { main } = await import("./lib/cli/main.ts");
  Deno.exit(await main(Deno.args));
}
