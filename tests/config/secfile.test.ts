import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFleet } from "../../lib/config/clients-conf.ts";
import { isOpenPgp } from "../../lib/config/openpgp.ts";
import { CLIENT, fleet, inDirectory, PGP, section } from "./support.ts";

/**
 * Reads as a process in `cwd` with `variables` would. The real directory and environment are left
 * alone, since test files that run in parallel share them.
 */
function readIn(cwd, variables, ...args) {
  const [realCwd, { toObject }] = [Deno.cwd, Deno.env];
  Deno.cwd = () => cwd;
  Deno.env.toObject = () => ({ ...toObject(), ...variables });
  try {
    return readFleet(...args);
  } finally {
    [Deno.cwd, Deno.env.toObject] = [realCwd, toObject];
  }
}

const secretOf = ({ clients }) => Buffer.from(clients[0].secret).toString();
const withSecfile = (written, test) =>
  inDirectory({
    "etc/clients.conf": section("a", 1, `secfile = ${written}`),
    "etc/beside": "beside",
    "etc/key": "wrong",
    "start/key": "right",
    "tool/key": "wrong",
    "tool/beside": "wrong",
  }, test);
const environmentOf = (top, name) => ({
  HOME: `${top}/${name}`,
  KEYS: `${top}/${name}`,
  WHO: name,
});

Deno.test("a tool finds the secfile that the server found, wherever it is run", () => {
  const forms = ["key", "./key", "$KEYS/key", "~/key", "../${WHO}/key", "~bin/../..$KEYS/key"];
  for (
    const [written, expected] of [...forms.map((form) => [form, "right"]), ["beside", "beside"]]
  ) {
    const { warnings } = withSecfile(written, (top, warn) => {
      const as = (name, ...args) =>
        readIn(`${top}/${name}`, environmentOf(top, name), `${top}/etc`, ...args);
      const started = as("start", warn, { skipBroken: true });
      const origin = JSON.parse(JSON.stringify(started.origin));
      const reloaded = as("tool", () => {}, { origin, toSend: true });
      assert.deepEqual([secretOf(started), secretOf(reloaded)], [expected, expected], written);
    });
    assert.match(warnings.join(), /depends on the directory and the environment/);
  }
});

Deno.test("the server's word alone does not make a tool send it a file", () => {
  const send = (written, origin) =>
    withSecfile(written, (top) => {
      Deno.chmodSync(`${top}/start`, 0o777);
      readIn(`${top}/tool`, {}, `${top}/etc`, () => {}, { origin: origin(top), toSend: true });
    });
  const named = (top) => ({ directory: "/", variables: { FILE: `${top}/tool/key` } });
  assert.throws(() => send("$FILE", named), /word is not enough/);
  assert.throws(() => send("key", (top) => ({ directory: `${top}/start`, variables: {} })), /word/);
  assert.throws(() => send("$NEW/key", named), /needs a restart to learn a variable/);
});

Deno.test("the origin holds no variable that is neither used nor a path", () =>
  void withSecfile("key", (top) => {
    const { origin } = readIn(`${top}/start`, { TOKEN: "hunter2" }, `${top}/etc`, () => {});
    assert.doesNotMatch(JSON.stringify(origin), /hunter2/);
  }));

Deno.test("a secret that is pasted into secfile is not shown", () => {
  const long = Buffer.from("TopSecret".repeat(200)).toString("base64");
  for (
    const pasted of [PGP, long, `/${PGP}/${PGP}`, `\n  ${PGP}`, "hunter2", "$hunter2", "a/hunter2"]
  ) {
    for (const value of [pasted, `/etc/mandos/a.gpg\n  ${pasted}`]) {
      assert.throws(() => fleet(section("a", 1, `secfile = ${value}`)), ({ message }) => {
        assert.match(message, /line 4.*"secfile": cannot read the file that it names/);
        return !message.includes(pasted.trim().slice(0, 7));
      });
    }
  }
  assert.throws(() => fleet(section("a", 1, "secfile = Web1.gpg")), /\/Web1\.gpg": No such file/);
});

Deno.test("an armoured secret is OpenPGP data, and one that is cut short gets a warning", () => {
  assert.ok(isOpenPgp(Buffer.from("-----BEGIN PGP MESSAGE-----\n\nhQ\n-----END PGP MESSAGE-----")));
  assert.match(
    fleet(CLIENT.replace("  QUI=\n", "")).warnings[0],
    /"wéb" is not OpenPGP.*cut short/,
  );
});
