/** A load balancer's health check connects, sends nothing, and closes or resets the connection. */
import assert from "node:assert/strict";
import { stopCleanly } from "../support/control.ts";
import { run } from "../support/process.ts";
import { site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const PROBES = `
import socket, struct, sys
def probe(resets, says=b""):
    with socket.create_connection(("::1", int(sys.argv[1]))) as peer:
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", resets, 0))
        if says:
            peer.sendall(says)
            peer.recv(1)
for count in range(100):
    probe(resets=count % 2)
probe(resets=1, says=b"1\\r\\n")`;

Deno.test("a TCP probe is not logged, and a handshake that breaks off still is", async () => {
  const key = newKey();
  const place = site({ clients: sectionFor("a", key) });
  await using server = await place.start();
  await run(["/usr/bin/python3", "-c", PROBES, String(place.port)]);
  await server.waitFor(/Handshake failed/);
  assert.equal(await fetchSecret(place.port, key), "secret of a");
  await stopCleanly(server);
  assert.equal(server.output.match(/Handshake failed|Could not take/g).length, 1, server.output);
});
