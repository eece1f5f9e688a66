/** The message reader, on bytes that come from no socket. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readerOf } from "../../lib/cli/check/self-tests.ts";
import { joined, MessageReader } from "../../lib/net/http.ts";

/** A request that arrives at most `size` bytes at a time. */
async function request(headers, body = "", size = Infinity) {
  const bytes = Buffer.from(`POST / HTTP/1.1\r\n${headers}\r\n\r\n${body}`);
  const reader = new MessageReader({ read: readerOf(bytes, size) });
  const head = await reader.head();
  return { headers: head.headers, body: reader.body(head) };
}

Deno.test("only the forms of a length that every proxy knows are taken", async () => {
  const body = "2\r\nhi\r\n0\r\n\r\n";
  const read = async (header) => String(await joined((await request(header, body)).body));
  assert.equal(await read("Transfer-Encoding: \t Chunked\t "), "hi");
  assert.equal(await read("Content-Length:\t1 "), "2");
  for (
    const header of [
      "Transfer-Encoding: \vchunked",
      "Transfer-Encoding: chunked\f",
      "Transfer-Encoding: chunked\u00a0",
      "Transfer-Encoding: chun\u212aed", // The Kelvin sign, whose lower case is "k".
      "Content-Length: \ufeff1",
    ]
  ) await assert.rejects(read(header), { status: 400 }, JSON.stringify(header));
});

Deno.test("a body keeps no more memory than its size, however it is padded or dripped", async () => {
  const padded = `1;${"x".repeat(16_000)}\r\na\r\n`.repeat(100) + "0\r\n\r\n";
  for (
    const [{ body }, size] of [
      [await request("Transfer-Encoding: chunked", padded), 100],
      [await request("Content-Length: 4000", "a".repeat(4000), 1), 4000],
    ]
  ) {
    const pieces = await Array.fromAsync(body);
    assert.equal(String(Buffer.concat(pieces)), "a".repeat(size));
    const buffers = [...new Set(pieces.map(({ buffer }) => buffer))];
    assert.equal(buffers.reduce((sum, { byteLength }) => sum + byteLength, 0), size);
  }
});

Deno.test("a header that is repeated becomes one list, and cookies keep their own separator", async () => {
  const { headers } = await request("Cookie: a=1\r\nVia: x\r\ncookie: b=2\r\nVia: y");
  assert.deepEqual([...headers], [["cookie", "a=1; b=2"], ["via", "x, y"]]);
});
