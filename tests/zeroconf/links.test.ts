import assert from "node:assert/strict";
import { survey } from "../../lib/zeroconf/links.ts";

const INTERFACES = [
  ["lo", "::1"],
  ["a", "fe80::1"],
  ["a", "2001:db8::1"],
  ["a", "192.0.2.1"],
  ["b", "fe80::2"],
  ["b:1", "192.0.2.2"],
].map(([name, address]) => (
  { name, address, mac: `mac of ${name[0]}`, family: address.includes(":") ? "IPv6" : "IPv4" }
));

async function chosen(listening, name = "", devices = {}) {
  const known = Object.entries(devices).map(([each, facts]) => [
    each,
    { mac: `mac of ${each}`, hasCarrier: true, ...facts },
  ]);
  const scope = { listening, interface: name };
  const { links, whyNone } = await survey(INTERFACES, () => new Map(known), scope);
  return whyNone ?? links.map((each) => `${each.name} ${each.addresses}`);
}

Deno.test("each link gets only its own addresses, within the server's scope", async () => {
  assert.deepEqual(await chosen("::"), ["a fe80::1", "b fe80::2"]);
  assert.deepEqual(await chosen("::", "b"), ["b fe80::2"]);
  assert.deepEqual(await chosen("0.0.0.0"), ["a 192.0.2.1", "b 192.0.2.2"]);
  assert.deepEqual(await chosen("2001:db8::1"), ["a 2001:db8::1"]);
  assert.deepEqual(await chosen("::ffff:192.0.2.2"), ["b 192.0.2.2"]);
});

Deno.test("ports and dead links are left out, unless /sys tells of another interface", async () => {
  assert.deepEqual(await chosen("::", "", { a: { isPort: true } }), ["b fe80::2"]);
  assert.deepEqual(await chosen("0.0.0.0", "", { b: { hasCarrier: false } }), ["a 192.0.2.1"]);
  assert.deepEqual(await chosen("::", "a", { a: { isPort: true, mac: "other" } }), ["a fe80::1"]);
});

Deno.test("where there is no link, it says why", async () => {
  assert.equal(await chosen("::1"), "no interface other than loopback has the address ::1");
  assert.equal(await chosen("::", "c"), "c does not have an IPv6 link-local address");
  assert.equal(
    await chosen("::", "", { a: { isPort: true }, b: { hasCarrier: false } }),
    "a is a port of a bridge or bond, b has no carrier",
  );
});
