import assert from "node:assert/strict";
import { survey } from "../../lib/zeroconf/links.ts";

const entriesOf = (rows) =>
  rows.map(([name, cidr]) => {
    const [address, family] = [cidr.split("/")[0], cidr.includes(":") ? "IPv6" : "IPv4"];
    return { name, address, cidr, family, mac: `mac of ${name[0]}` };
  });

const INTERFACES = entriesOf([
  ["lo", "::1/128"],
  ["a", "fe80::1/64"],
  ["a", "2001:db8::1/64"],
  ["a", "192.0.2.1/24"],
  ["b", "fe80::2/64"],
  ["b:1", "192.0.2.2/24"],
]);

async function surveyed(interfaces, listening, name = "", devices = {}) {
  const known = Object.entries(devices).map(([each, facts]) => [
    each,
    { mac: `mac of ${each}`, hasCarrier: true, ...facts },
  ]);
  return await survey(interfaces, () => new Map(known), { listening, interface: name });
}

/** The addresses of the main name. */
async function chosen(...args) {
  const { links, whyNone } = await surveyed(INTERFACES, ...args);
  return whyNone ??
    links.filter((each) => each.addresses.length > 0).map((each) =>
      `${each.name} ${each.addresses}`
    );
}

async function routed(...args) {
  const { links, whyNone } = await surveyed(...args);
  return whyNone ?? links.flatMap((each) => each.routed);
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
  assert.equal(
    await chosen("::", "c"),
    "c does not have an IPv6 link-local address or a routable one",
  );
  assert.equal(
    await chosen("::", "", { a: { isPort: true }, b: { hasCarrier: false } }),
    "a is a port of a bridge or bond, b has no carrier",
  );
});

Deno.test("routed addresses are those that the server listens on and the main name lacks", async () => {
  assert.deepEqual(await routed(INTERFACES, "::"), ["2001:db8::1", "192.0.2.1", "192.0.2.2"]);
  for (const listening of ["0.0.0.0", "192.0.2.1", "fe80::1"]) {
    assert.deepEqual(await routed(INTERFACES, listening), []);
  }
});

Deno.test("each network gives its oldest address, up to four, and a tunnel gives none", async () => {
  const on = (...cidrs) => entriesOf(cidrs.map((cidr) => ["a", cidr]));
  const six = on("2001:db8::abcd/64", "fd00::1/64", "2001:db8::1/64", "fe80::1/64");
  assert.deepEqual(await routed(six, "::"), ["2001:db8::1", "fd00::1"]);
  const four = on("169.254.0.1/16", "192.0.2.9/24", "192.0.2.1/24", "198.51.100.1/24");
  for (const listening of ["::", "0.0.0.0"]) {
    assert.deepEqual(await routed(four, listening), ["192.0.2.9", "198.51.100.1"]);
  }
  const many = on(...[1, 2, 3, 4, 5, 6].map((last) => `192.0.2.${last}/32`));
  assert.equal((await routed(many, "::")).length, 4);
  assert.match(await routed(four, "::", "", { a: { isLan: false } }), /^a is a tunnel/);
});
