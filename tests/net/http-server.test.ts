/** What the console needs of the HTTP server beyond the control socket: keep-alive and trust. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { joined } from "../../lib/net/http.ts";
import { serveHttp } from "../../lib/net/http-server.ts";
import { Link } from "../../lib/net/link.ts";
import { listenTcp } from "../../lib/net/listener.ts";
import { STALE_AFTER } from "../../lib/net/connection-limiter.ts";
import { until } from "../support/process.ts";
import { FakeClock } from "../support/world.ts";

const TIMEOUT = 30_000;
const test = (name, run) => Deno.test(name, { sanitizeOps: false, sanitizeResources: false }, run);

function server() {
  const [acceptor, clock, seen] = [listenTcp("127.0.0.1", 0), new FakeClock(), []];
  const held = Promise.withResolvers();
  const stop = serveHttp(acceptor, clock, {
    maxConnections: 2,
    timeout: TIMEOUT,
    keepAlive: true,
    async handle({ target, body, trust }) {
      seen.push(target);
      if (target === "/trust") trust();
      if (target === "/hold") await held.promise;
      const text = target === "/echo" ? await joined(body(100)) : "";
      return new Response(`<${target}${text}>`);
    },
  });
  return {
    ...{ clock, seen, release: held.resolve, [Symbol.asyncDispose]: stop },
    async connect(request = "") {
      const link = new Link(await Deno.connect({ port: acceptor.port }), Infinity);
      const peer = { text: "", closed: false, send: (text) => link.write(Buffer.from(text)) };
      peer.gets = (text) => until(text, () => peer.text.includes(text));
      (async () => {
        const buffer = Buffer.alloc(1024);
        for (let count; (count = await link.read(buffer).catch(() => null));) {
          peer.text += buffer.toString("utf8", 0, count);
        }
        peer.closed = true;
        link.close();
      })();
      await peer.send(request);
      return peer;
    },
  };
}
const get = (path) => `GET ${path} HTTP/1.1\r\n\r\n`;

test("one connection carries several requests, in order", async () => {
  await using at = server();
  const post = "POST /echo HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi";
  const peer = await at.connect(`${post}HEAD /head HTTP/1.1\r\n\r\n${get("/a")}`);
  await peer.gets("</a>");
  await peer.send("GET /b HTTP/1.1\r\nConnection: close\r\n\r\n");
  await until("the end", () => peer.closed);
  assert.deepEqual(peer.text.match(/<.*>|connection: close/g), [
    "</echohi>",
    "</a>",
    "connection: close",
    "</b>",
  ]);
});

test("a body that is unread, or of doubtful length, is never taken for a request", async () => {
  const hidden = get("/hidden");
  for (
    const [headers, status] of [
      [`Content-Length: ${hidden.length}`, 200],
      [`Content-Length: ${hidden.length}\r\nContent-Length: 0`, 200],
      [`Content-Length : ${hidden.length}`, 400],
      [`X: y\nContent-Length: ${hidden.length}`, 400],
      ["Content-Length: 0\r\nTransfer-Encoding: chunked", 400],
    ]
  ) {
    await using at = server();
    const peer = await at.connect(`POST /a HTTP/1.1\r\n${headers}\r\n\r\n${hidden}`);
    await until("the end", () => peer.closed);
    assert.match(peer.text, new RegExp(`^HTTP/1.1 ${status} [^]*connection: close`), headers);
    assert.ok(!at.seen.includes("/hidden"), headers);
  }
});

test("strangers are evicted and time out, and a trusted connection stays", async () => {
  await using at = server();
  const operator = await at.connect(get("/trust"));
  await operator.gets("</trust>");
  const strangers = [await at.connect(), await at.connect(), await at.connect(get("/late"))];
  const after = (ms, condition) => async () => (await at.clock.advance(ms), condition());
  await until("an answer", after(STALE_AFTER, () => strangers[2].text.includes("</late>")));
  await until("an eviction", () => strangers[0].closed);
  assert.equal(strangers[1].closed, false);
  await until("time-outs", after(TIMEOUT, () => strangers.every(({ closed }) => closed)));
  await operator.send(get("/still"));
  await operator.gets("</still>");

  for (const _ of [1, 2]) await (await at.connect(get("/trust"))).gets("</trust>");
  await until("the oldest trusted connection to make room", () => operator.closed);
});

test("a slow handler does not time its caller out, and further callers wait", async () => {
  await using at = server();
  const slow = [await at.connect(get("/hold")), await at.connect(get("/hold"))];
  await until("both requests", () => at.seen.length === 2);
  const next = await at.connect(get("/next"));
  await at.clock.advance(2 * TIMEOUT);
  assert.deepEqual(at.seen, ["/hold", "/hold"]);
  at.release();
  for (const peer of slow) await peer.gets("</hold>");
  await until("room", async () => (await at.clock.advance(STALE_AFTER), next.text !== ""));
  await next.gets("</next>");
});
