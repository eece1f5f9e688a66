import assert from "node:assert/strict";
import { optionAgainst, parseAvahiConf } from "../../lib/zeroconf/avahi-setup.ts";

Deno.test("only live options of Avahi's section [server] count, and the last of each", () => {
  const defaults = { uses: { IPv4: true, IPv6: true }, exclusive: false, allowed: [], denied: [] };
  for (
    const text of [
      "",
      "[server]\n#disallow-other-stacks=yes\n; use-ipv6=no\nallow-interfaces=\n",
      "[server]\n[publish]\ndisallow-other-stacks=yes\n",
      "[server]\ndisallow-other-stacks=yes\ndisallow-other-stacks=no\n",
    ]
  ) assert.deepEqual(parseAvahiConf(text), defaults);
  assert.deepEqual(
    parseAvahiConf("[Server]\r\n Disallow-Other-Stacks = True\r\nuse-ipv6=0\r\n"),
    { ...defaults, uses: { IPv4: true, IPv6: false }, exclusive: true },
  );
});

Deno.test("deny-interfaces wins over allow-interfaces, and both ignore case", () => {
  const setup = parseAvahiConf("[server]\nallow-interfaces=ETH0, eth1,\ndeny-interfaces=eth1\n");
  assert.deepEqual(["eth0", "eth1", "eth2"].map((name) => optionAgainst(setup, name)), [
    undefined,
    "deny-interfaces=eth1",
    "allow-interfaces=ETH0,eth1",
  ]);
});
