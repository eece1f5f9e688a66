import assert from "node:assert/strict";
import * as fc from "fast-check";
import { allocate, Reader, vector } from "../../lib/tls/codec.ts";
import { holds } from "../support/property.ts";

Deno.test("allocated bytes start as zeros, and belong to nobody else", () =>
  holds(fc.array(fc.oneof(fc.nat(64), fc.nat(3000)), { maxLength: 40, size: "max" }), (sizes) => {
    const pieces = sizes.map((size, at) => {
      const piece = allocate(size);
      assert.deepEqual(piece, new Uint8Array(size));
      return piece.fill(at + 1);
    });
    pieces.forEach((piece, at) => assert.ok(piece.every((byte) => byte === at + 1)));
  }, 0.2));

Deno.test("a vector of any width reads back", () => {
  for (const [width, size] of [[1, 0], [1, 253], [2, 254], [2, 65_533], [3, 70_000]]) {
    const bytes = Uint8Array.from({ length: size }, (_, at) => at);
    const read = Reader.whole(vector(width, [1, 2], bytes), "it", (it) => it.vector(width));
    assert.deepEqual(read, Uint8Array.from([1, 2, ...bytes]));
  }
});
