import assert from "node:assert/strict";
import { parseTime } from "../../lib/cli/ctl/options.ts";
import { fit, wrap } from "../../lib/cli/monitor/cells.ts";
import { splitKeys } from "../../lib/cli/monitor/terminal.ts";
import { UserError } from "../../lib/base/errors.ts";

Deno.test("mandos-ctl reads both forms of time, and refuses what would mean about zero", () => {
  assert.deepEqual(["PT5M", "5m30s", "1h 1s", "1500"].map(parseTime), [
    300_000,
    330_000,
    3_601_000,
    1500,
  ]);
  for (const text of ["", "soon", "5 minutes", "5 m", "PT1H30S", "1.5h", "-5m", "P9999Y"]) {
    assert.throws(() => parseTime(text), UserError, text);
  }
});

Deno.test("the letters of an escape sequence are never taken for commands", () => {
  assert.deepEqual(splitKeys("\x1b[C\x1b[1;5D\x1bOR\x1b[Aa\x0b\x1bv"), {
    keys: ["unknown", "unknown", "unknown", "up", "a", "ctrl k", "page up"],
    rest: "",
  });
  assert.deepEqual(splitKeys("j\x1b["), { keys: ["j"], rest: "\x1b[" });
});

Deno.test("text is fitted by terminal cells, and made safe", () => {
  assert.deepEqual([fit("日本語", 5), fit("e\u0301", 2), fit("\x1b[2J", 8)], [
    "日本 ",
    "e\u0301 ",
    "\\x1b[2J ",
  ]);
  assert.deepEqual(wrap("abcde", 2), ["ab", "cd", "e"]);
});
