import assert from "node:assert/strict";
import { checkerCommand } from "../../lib/checker/template.ts";
import { run } from "../support/process.ts";
import { configOf, world } from "../support/world.ts";

Deno.test("run-time values read as Python's do", () => {
  const checker = "%(host)s %(timeout)s %(interval)s %(approval_duration)s %(enabled)s " +
    "%(last_checked_ok)s %(created)s %(dbus_object_path)s 100%%";
  const { client } = world(
    configOf("a.b", { checker, interval: 90_061_000, approvalDuration: 1500 }),
  );
  assert.equal(
    checkerCommand(client, () => "/clients/a_b"),
    "a.b 0:05:00 '1 day, 1:01:01' 0:00:01.500000 True None '2030-01-01 00:00:00.000000' /clients/a_b 100%",
  );
});

Deno.test("a client's text stays text in its checker", async () => {
  for (
    const host of [
      "",
      "a b",
      "$(echo x)",
      "`echo x`",
      "'; echo x; '",
      "$&",
      "%(name)s",
      "a\nb",
      "*",
      "é",
    ]
  ) {
    const { client } = world(configOf("a", { host, checker: "printf '<%%s>' %(host)s" }));
    assert.equal(await run(["/bin/sh", "-c", checkerCommand(client)]), `<${host}>`);
  }
});
