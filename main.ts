/** The program's one entry: the command line on the main thread, and the server in its worker. */
import type { FromWorker, ToWorker } from "./lib/daemon/plan.ts";

if ("WorkerGlobalScope" in globalThis) {
  const port = globalThis as unknown as EventTarget & { postMessage(message: FromWorker): void };
  // The listener is in place before anything is awaited, so that no message is missed.
  const daemon = import("./lib/daemon/worker.ts").then(({ createDaemon }) => createDaemon(port));
  port.addEventListener("message", (event) => {
    daemon.then((obey) => obey((event as MessageEvent<ToWorker>).data));
  });
} else {
  const { main } = await import("./lib/cli/main.ts");
  Deno.exit(await main(Deno.args));
}
