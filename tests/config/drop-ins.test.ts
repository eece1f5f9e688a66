import assert from "node:assert/strict";
import { basename } from "node:path";
import { readFleet } from "../../lib/config/clients-conf.ts";
import { fleet, inDirectory, section } from "./support.ts";

/** What a start makes of `files`, having seen that --check and --reload refuse them. */
function start(files, prepare = () => {}) {
  const { clients, skipped, warnings } = inDirectory(
    { "clients.conf": "", ...files },
    (directory, warn) => {
      prepare(directory);
      const read = readFleet(directory, warn, { skipBroken: true });
      assert.throws(() => readFleet(directory, () => {}), { message: read.skipped[0].reason });
      return read;
    },
  );
  return {
    names: clients.map(({ name }) => name).join(" "),
    skipped: skipped.map(({ file }) => basename(file)).join(" "),
    warnings: warnings.join("\n"),
  };
}

Deno.test("a start skips a broken file whole, however it is broken", () => {
  const faults = ["rubbish", "timeout = 5", "\0\0\0", section("c", 4, "secfile = /no/such")];
  for (const fault of faults) {
    assert.partialDeepStrictEqual(
      start({
        "clients.d/1.conf": section("a", 1),
        "clients.d/2.conf": section("whole", 2) + section("half", 5) + fault,
        "clients.d/3.conf": section("z", 3),
      }),
      { names: "a z", skipped: "2.conf" },
    );
  }
});

Deno.test("a start skips what is no file, and a clients.d that is no directory", () => {
  const odd = start({ "clients.d/a.conf": section("a", 1), "clients.d/dir.conf/x": "" }, (at) => {
    Deno.symlinkSync("gone", `${at}/clients.d/link.conf`);
    Deno.symlinkSync("loop.conf", `${at}/clients.d/loop.conf`);
    Deno.symlinkSync("/dev/null", `${at}/clients.d/masked.conf`);
    new Deno.Command("mkfifo", { args: [`${at}/clients.d/pipe.conf`] }).outputSync();
  });
  assert.deepEqual([odd.names, odd.skipped], ["a", "dir.conf link.conf loop.conf pipe.conf"]);
  const plain = start({ "clients.conf": section("a", 1), "clients.d": "" });
  assert.deepEqual([plain.names, plain.skipped], ["a", "clients.d"]);
});

Deno.test("a broken clients.conf stops a start, since its [DEFAULT] guards every client", () => {
  const read = (directory, warn) => readFleet(directory, warn, { skipBroken: true });
  assert.throws(() => inDirectory({ "clients.conf": "rubbish" }, read), /line 1/);
});

Deno.test("the key of a skipped file does not pass to the section that it shadowed", () => {
  const guarded = section("guarded", 1, "secret = QUI=\nallow_from = ::1");
  for (
    const broken of [`${guarded}rubbish`, `rubbish\n${guarded.replace("key_id = ", "$&\n  ")}`]
  ) {
    const { names, warnings } = start({
      "clients.d/1.conf": broken,
      "clients.d/2.conf": section("shadowed", 1) + section("other", 2),
    });
    assert.equal(names, "other");
    assert.match(warnings, /\[shadowed\]: it is left out.*1\.conf/);
  }
});

Deno.test("a broken or a second copy of a file leaves the client served", () => {
  const web = section("web", 1);
  for (const [name, copy] of [["web-new.conf", `${web}rubbish`], ["web2.conf", web]]) {
    const { names, skipped } = start({ "clients.d/web.conf": web, [`clients.d/${name}`]: copy });
    assert.deepEqual([names, skipped], ["web", name]);
  }
});

Deno.test("a file that is too large to expand uses up nothing of the others' share", () => {
  const sections = Array.from({ length: 40 }, (_, at) => section(`big${at}`, 1)).join("");
  const { names } = start({
    "clients.d/1.conf": `[DEFAULT]\nx = ${"x".repeat(2 ** 20)}\nchecker = ${
      "%(x)s".repeat(8)
    }\n${sections}`,
    "clients.d/2.conf": `${section("z", 2)}checker = ping %(host)s`,
  });
  assert.equal(names, "z");
});

Deno.test("a file that is ignored gets a warning, unless an editor left it", () => {
  const { warnings } = fleet("", {
    "clients.d/web": section("web", 1),
    "clients.d/a.conf~": "",
    "clients.d/.a.conf.swp": "",
    "clients.d/README": "",
  });
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /clients\.d\/web is ignored.*"\.conf"/);
});
