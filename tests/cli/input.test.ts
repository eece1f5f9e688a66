import assert from "node:assert/strict";
import { UserError } from "../../lib/base/errors.ts";
import { sameAddress } from "../../lib/cli/ctl/answer.ts";
import { parseTime } from "../../lib/cli/ctl/options.ts";
import { parseSince } from "../../lib/cli/log.ts";
import { fit, wrap } from "../../lib/cli/monitor/cells.ts";
import { splitKeys } from "../../lib/cli/monitor/input.ts";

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
  assert.deepEqual(wrap("one two three 日本語 x", 8, 2), ["one two", "  three", "  日本語", "  x"]);
  assert.deepEqual(wrap("a 0123456789 b", 6, 1), ["a 0123", " 45678", " 9 b"]);
});

Deno.test("--since takes a length of time or an instant, which is UTC unless it says otherwise", () => {
  const now = Date.UTC(2030, 0, 7, 12);
  const hoursBack = (text) => (now - parseSince(text, now)) / 36e5;
  const times = [
    "2h",
    "1h30m",
    "PT3H",
    "1d ago",
    "2030-01-07",
    "2030-01-07 09:00",
    "2030-01-07 09:00:00 UTC",
    "2030-01-07T09:00:00.000000Z",
    "2030-01-07T09:00+02:00",
  ];
  assert.deepEqual(times.map(hoursBack), [2, 1.5, 3, 24, 12, 3, 3, 3, 5]);
  for (const text of ["", "300", "soon", "2030-02-30", "2030-13-01", "-1h", "Pizza"]) {
    assert.throws(() => parseSince(text, now), UserError, text);
  }
});

Deno.test("--from matches an address however it is spelt, and no other", () => {
  const same = [["::1", "0:0::0001"], ["127.0.0.1", "::ffff:127.0.0.1"], [
    "fe80::a%eth0",
    "FE80::A",
  ], ["fe80::a", "fe80::a%eth0"]];
  const other = [["::1", "127.0.0.1"], ["127.0.0.12", "127.0.0.1"], [
    "fe80::a%eth0",
    "fe80::a%eth1",
  ]];
  for (const pair of same) assert.ok(sameAddress(...pair), `${pair}`);
  for (const pair of other) assert.ok(!sameAddress(...pair), `${pair}`);
});
