/** A server's core with the control interface on a real socket, and a clock that the test moves. */
import { join } from "node:path";
import { Api, socketTransport } from "../../lib/control/client.ts";
import { Control } from "../../lib/control/control.ts";
import { responder } from "../../lib/control/routes.ts";
import { serveSocket } from "../../lib/control/socket.ts";
import { joined } from "../../lib/net/http.ts";
import { Station } from "../support/station.ts";
import { recordingLog } from "../support/world.ts";

export const LOOSE = { sanitizeOps: false, sanitizeResources: false };

export async function controlFixture(clients, { sharing, right = "configure" } = {}) {
  const station = await new Station().start(clients);
  const { registry, loader, store, scheduler, clock } = station;
  const statedir = Deno.makeTempDirSync();
  const path = join(statedir, "control");
  const checked = [];
  const control = new Control({
    registry,
    loader,
    store,
    sharing,
    checks: {
      checkNow: ({ name }) => checked.push(name),
      stopCheck: (it) => scheduler.stopCheck(it),
    },
    proves: ({ settings }) => settings.checker === "@ssh",
    listen: (listener) => registry.events.listen(listener),
    identity: () => ({ socket: path, configdir: "/etc/m", statedir, conf_digest: "c" }),
    listening: () => ({ address: "::", port: 1, links: null }),
  });
  const { log, lines } = recordingLog();
  const endpoint = { right, respond: responder(control, log), redeem: (it) => control.redeem(it) };
  const stop = serveSocket(Deno.listen({ transport: "unix", path }), endpoint, clock);
  const transport = socketTransport(path);
  return {
    ...{ station, clock, path, checked, client: station.client, api: new Api(transport) },
    /** `body` is sent as JSON, unless it is text. */
    async call(method, path, body) {
      const text = typeof body === "string" ? body : JSON.stringify(body);
      const answer = await transport({ method, path, body: text && [text] });
      return { status: answer.status, body: JSON.parse(await joined(answer.body)) };
    },
    ask: (name, address) =>
      station.registry.approvals.ask(station.client(name), address, new Promise(() => {})),
    async [Symbol.asyncDispose]() {
      await stop();
      Deno.removeSync(statedir, { recursive: true });
      if (lines.length > 0) throw new Error(lines.join("\n"));
    },
  };
}
