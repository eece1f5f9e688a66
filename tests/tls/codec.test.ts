import assert from "node:assert/strict";
import { ByteReader, concat, vector } from "../../lib/tls/codec.ts";

Deno.test("bytes that are joined share their buffer with no others", () => {
  for (const bytes of [concat([1], [2]), vector(2, new Uint8Array(100))]) {
    assert.equal(bytes.buffer.byteLength, bytes.length);
  }
});

Deno.test("a vector of any width reads back", () => {
  for (const [width, size] of [[1, 0], [1, 253], [2, 254], [2, 65_533], [3, 70_000]]) {
    const bytes = Uint8Array.from({ length: size }, (_, at) => at);
    const read = ByteReader.whole(vector(width, [1, 2], bytes), "it", (it) => it.vector(width));
    assert.deepEqual(read, Uint8Array.from([1, 2, ...bytes]));
  }
});
