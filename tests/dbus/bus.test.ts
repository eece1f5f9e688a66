/** The connection, against a scripted bus on a socket of the test's own. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:net";
import message from "dbus-next/lib/message.js";
import { Bus } from "../../lib/dbus/bus.ts";
import { BUS } from "../../lib/dbus/names.ts";

const HELLO_REPLY = message.marshall(
  { type: 2, serial: 1, replySerial: 1, sender: BUS, signature: "s", body: [":1.1"] },
)[0];
const signal = (signature, ...body) =>
  message.marshall({
    type: 4,
    serial: 2,
    path: "/",
    interface: "a.b",
    member: "C",
    signature,
    body,
  })[0];

/** Runs `test` with a bus that answers the authentication with `answer`, and then answers Hello. */
async function withBus(answer, test) {
  const directory = await Deno.makeTempDir();
  const before = Deno.env.get("DBUS_SYSTEM_BUS_ADDRESS");
  let peer;
  const server = createServer((socket) => {
    peer = socket.on("error", () => {}).on("data", (bytes) => {
      if (bytes.includes("AUTH EXTERNAL")) socket.write(`${answer}\r\n`);
      if (bytes.includes("Hello")) socket.write(HELLO_REPLY);
    });
  });
  await once(server.listen(`${directory}/bus`), "listening");
  Deno.env.set("DBUS_SYSTEM_BUS_ADDRESS", `unix:path=${directory}/bus`);
  try {
    await test((bytes) => new Promise((sent) => peer.write(bytes, sent)), () => peer);
  } finally {
    if (before === undefined) Deno.env.delete("DBUS_SYSTEM_BUS_ADDRESS");
    else Deno.env.set("DBUS_SYSTEM_BUS_ADDRESS", before);
    peer?.destroy();
    await once(server.close(), "close");
    await Deno.remove(directory, { recursive: true });
  }
}

Deno.test("messages arrive whole however the stream is cut, and a bad one costs only itself", () =>
  withBus("OK 00", async (send, peer) => {
    const bus = await Bus.connect();
    const heard = [];
    bus.onSignal = ({ body }) => heard.push(body[0]);
    const long = "x".repeat(200_000);
    const cutShort = signal("s", "bad");
    cutShort.writeUInt32LE(1000, cutShort.length - 8); // The string's length.
    for (const byte of signal("s", "one")) await send(Buffer.of(byte));
    await send(Buffer.concat([signal("s", long), cutShort, signal("u", 3)]));
    peer().end();
    assert.equal(await bus.closed, "the bus hung up");
    assert.deepEqual(heard, ["one", long, 3]);
  }));

Deno.test("a message that is larger than D-Bus allows ends the connection", () =>
  withBus("OK 00", async (send) => {
    const bus = await Bus.connect();
    const header = signal("u", 1).subarray(0, 16);
    header.writeUInt32LE(2 ** 31, 4);
    await send(header);
    assert.match(await bus.closed, /larger than D-Bus allows/);
  }));

Deno.test("a bus that has stopped reading is given up once the backlog is full", () =>
  withBus("OK 00", async (_send, peer) => {
    const bus = await Bus.connect();
    peer().pause();
    const calls = Array.from(
      { length: 6 },
      () => bus.askBus("Large", "ay", new Uint8Array(30 * 2 ** 20)),
    );
    await Promise.all(calls.map((call) => assert.rejects(call, /has stopped reading/)));
  }));

Deno.test("a bus that refuses the user is an error that says so", () =>
  withBus("REJECTED EXTERNAL", () => assert.rejects(Bus.connect(), /does not let this user in/)));
