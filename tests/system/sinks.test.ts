import assert from "node:assert/strict";
import { Sinks } from "../../lib/system/sinks.ts";

Deno.test("a flood does not look for an absent syslog line by line, and a late one is found", async () => {
  const [offered, printed] = [[], []];
  let present = false;
  const syslog = {
    tag: "tag",
    write: (lines) => Promise.resolve(offered.push(lines.map(({ text }) => text)) && present),
  };
  Deno.stderr.write = (bytes) => {
    printed.push(...new TextDecoder().decode(bytes).match(/(?<=NOTICE: ).*/g));
    return Promise.resolve(bytes.length);
  };
  const now = performance.now();
  performance.now = () => now;
  try {
    const sinks = new Sinks(syslog, { console: false, hasSyslog: false });
    const lines = Array.from({ length: 10_500 }, (_, at) => `line ${at}`);
    for (const line of lines) sinks.sink("NOTICE", line);
    await sinks.flushed();
    assert.deepEqual([printed, offered.length], [lines, 2]);

    present = true;
    sinks.sink("NOTICE", "late");
    await sinks.flushed();
    assert.deepEqual(offered.at(-1), ["late"]);
  } finally {
    delete Deno.stderr.write;
    delete performance.now;
  }
});
