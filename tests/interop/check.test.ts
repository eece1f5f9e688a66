/** `mandos --check`, and what a start and a reload make of the same files. */
import assert from "node:assert/strict";
import { ctl } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { linkLocal, neighbour } from "../support/network.ts";
import { EXECUTABLE, MANDOS } from "../support/peers.ts";
import { attempt, exists, run } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const alpha = await machine("alpha");
const [key, otherKey] = [newKey(), newKey()];
const check = (place, ...flags) => run([MANDOS, "--check", ...place.flags, ...flags]);

Deno.test("--check reports on the host, beside a server, and changes nothing", async () => {
  await using _cable = await neighbour("lan");
  await linkLocal("lan");
  const place = site({ clients: `${alpha.section}checker = A=b fping -q b\ninterval = 4m\n` });
  await using _server = await place.start();
  const snapshot = () => run(["find", place.directory, "-printf", "%p %u %m\n"]);
  const before = await snapshot();
  const report = await check(place);
  assert.match(report, /^(ok {3}.*\n)+$/);
  assert.match(report, /announce on lan[^]*holds 1 client[^]*"fping" exists/);
  assert.equal(await snapshot(), before);
  assert.match(
    await check(place, "--configdir=/run/none", "--statedir=/run/none"),
    /^note .*does not exist/m,
  );
  assert.ok(!exists("/run/none"));
  assert.match(await check(place, "--statedir=/run"), /^warn .*cannot save state/m);

  const faults = [
    [sectionFor("c", key, "checker = no-such x"), /"no-such" is not installed/],
    ["[c]\nkey_id = 00", /secfile/],
  ];
  for (const [text, pattern] of faults) {
    place.write("clients.conf", text);
    const { code, stdout } = await attempt([MANDOS, "--check", ...place.flags]);
    assert.equal(code, 1);
    assert.match(stdout.match(/^FAIL .*/m)[0], pattern);
  }
});

Deno.test("--check warns of a network on which nobody would find the server", async () => {
  const report = await check(site({ server: "interface = eth9" }));
  assert.match(report, /^warn .*"eth9" does not exist/m);
  assert.match(report, /^warn .*no link to announce on/m);
  assert.doesNotMatch(await check(site(), "--no-zeroconf"), /announce/);
});

Deno.test("--check shows where the server and its state differ from the files", async () => {
  await using _bus = await startBus();
  const place = site({ clients: sectionFor("a", key) + sectionFor("gone", otherKey) });
  await using _server = await place.start({ dbus: true });
  await ctl("--deny-by-default", "--checker=sleep 1", "a");
  await ctl("--disable", "gone");
  place.write("clients.conf", sectionFor("a", key));
  await ctl("--reload");
  place.write("mandos.conf", "[DEFAULT]\n# A comment is no change.\n");
  const report = await check(place);
  assert.match(report, /^warn .*override the files for "a": checker, approved_by_default/m);
  assert.match(report, /^note .*lock-out of "gone" is remembered/m);
  assert.match(report, /holds 1 client, 0 of them[^]*"sleep" exists/);
  assert.doesNotMatch(report, /has changed/);
  place.write("mandos.conf", "[DEFAULT]\nservicename = Other\n");
  assert.match(await check(place), /^warn .*mandos\.conf has changed/m);

  const copy = `${place.directory}/mandos`;
  await Deno.copyFile(EXECUTABLE, copy);
  for (const name of ["clients.conf", "mandos.conf"]) {
    await Deno.chmod(`${place.configdir}/${name}`, 0o644);
  }
  const { stdout } = await attempt([copy, "--check", ...place.flags], { uid: 1234, gid: 1234 });
  assert.match(stdout, /^FAIL .*state.*as root/m);
  assert.doesNotMatch(stdout, /no-restore|cannot save/);
});

Deno.test("a start, --check and a reload read one secfile, from anywhere", async () => {
  await using _bus = await startBus();
  const withSecfile = (name, { id }, path) =>
    `[${name}]\nkey_id = ${id}\nchecker = true\nsecfile = ${path}\n`;
  const place = site({
    clients: withSecfile("a", key, "disk") + withSecfile("b", otherKey, "$KEYS/disk"),
  });
  const within = (name) => {
    const at = `${place.directory}/${name}`;
    Deno.mkdirSync(at);
    Deno.writeTextFileSync(`${at}/disk`, name);
    return ["env", `--chdir=${at}`, `KEYS=${at}`, MANDOS];
  };
  const [start, elsewhere] = [within("right"), within("wrong")];
  await using _server = await place.start({ dbus: true, program: start });
  const served = () => Promise.all([key, otherKey].map((each) => fetchSecret(place.port, each)));
  assert.equal(await run([...elsewhere, "ctl", "--reload"]), "No changes\n");
  assert.deepEqual(await served(), ["right", "right"]);

  Deno.writeTextFileSync(`${place.directory}/right/disk`, "new");
  await run([...elsewhere, "ctl", "--reload"]);
  assert.deepEqual(await served(), ["new", "new"]);

  Deno.removeSync(`${place.directory}/right/disk`);
  const { stdout } = await attempt([...elsewhere, "--check", ...place.flags]);
  assert.match(stdout, /^FAIL .*"secfile".*No such file/m);
});
