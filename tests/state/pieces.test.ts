import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { PIECE, writeTexts } from "../../lib/system/files.ts";

Deno.test("texts are written whole, wherever a piece ends and however little a write takes", async () => {
  for (let short = 0; short < 12; short++) {
    const texts = ["", "x".repeat(PIECE - short), "é€😀a", "", "😀é".repeat(PIECE), "end"];
    const taken = [];
    const write = (bytes) => {
      taken.push(bytes.slice(0, 50_000));
      return Promise.resolve(taken.at(-1).length);
    };
    await writeTexts({ write }, texts);
    assert.ok(Buffer.concat(taken).equals(Buffer.from(texts.join(""))), `${short} short`);
  }
});
