import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { randomBytes, randomInt } from "node:crypto";
import { checksOf, firstCheck, nameService, nextCheck, OFTEN, section } from "../support/checks.ts";
import { assertBoots, auditOf, ctl, dump, stopCleanly } from "../support/control.ts";
import { machine } from "../support/machine.ts";
import { attempt, run, until } from "../support/process.ts";
import { site, startBus } from "../support/site.ts";
import { forgedKey, responderKey, sshResponder, strings } from "../support/ssh-responder.ts";
import { startDropbear, startTinyssh, SUITES } from "../support/ssh-servers.ts";
import { hostKey, keygenOptions, startSshd } from "../support/sshd.ts";

const TYPES = ["ed25519", "ecdsa-256", "ecdsa-384", "ecdsa-521", "rsa-3072"];
const KEYS = await Promise.all(TYPES.map(hostKey));
const [ED, ECDSA] = KEYS;
const atSsh = (port, ...keys) =>
  `checker = @ssh ${port}\nssh_fingerprint = ${keys.map(({ line }) => line).join("\n  ")}\n`;
/** With this as the server's PATH, a check that starts a program fails. */
const NO_PROGRAMS = { env: { PATH: "/nonexistent" } };

Deno.test("sshd passes with each type of host key, and an impostor with none", async () => {
  await using sshd = await startSshd({ keys: KEYS });
  using impostors = new DisposableStack();
  const sections = KEYS.map(({ line }, at) => {
    const hostname = `127.0.1.${at + 1}`;
    impostors.use(sshResponder({ key: forgedKey(line) }, { hostname, port: 22 }));
    return section(`real${at}`, "127.0.0.1", keygenOptions(line, at % 2 ? "-q " : "")) +
      section(`false${at}`, hostname, keygenOptions(line));
  });
  const scan = await attempt(["ssh-keyscan", "-t", "ecdsa", "127.0.1.2"]);
  assert.equal(scan.stdout, `127.0.1.2 ${ECDSA.line}\n`, "The impostor fools ssh-keyscan");

  const place = site({ clients: OFTEN + sections.join("") });
  await using server = await place.start();
  for (const at of KEYS.keys()) {
    assert.equal(await firstCheck(server, `real${at}`), "succeeded", TYPES[at]);
    assert.match(await firstCheck(server, `false${at}`), /false signature/, TYPES[at]);
  }
  await stopCleanly(server);
  const reported = auditOf(place).filter(({ event }) => event === "impostor");
  assert.ok(reported.length > 0 && reported.every(({ client }) => client.startsWith("false")));
  assert.doesNotMatch(sshd.output, /user/i);
});

Deno.test("sshd passes whatever it is restricted to, with no process started", async () => {
  const RESTRICTIONS = [
    ["KexAlgorithms curve25519-sha256@libssh.org", "Ciphers chacha20-poly1305@openssh.com"],
    ["KexAlgorithms ecdh-sha2-nistp256", "Ciphers aes256-ctr", "MACs hmac-sha2-512"],
    [
      "KexAlgorithms ecdh-sha2-nistp384",
      "Ciphers aes256-gcm@openssh.com",
      "MACs umac-64@openssh.com",
    ],
    ["KexAlgorithms diffie-hellman-group14-sha256", "HostKeyAlgorithms rsa-sha2-512"],
    [
      "KexAlgorithms diffie-hellman-group14-sha1",
      "HostKeyAlgorithms ssh-rsa",
      "Ciphers aes128-cbc",
    ],
  ];
  await using servers = new AsyncDisposableStack();
  for (const [at, options] of RESTRICTIONS.entries()) {
    servers.use(await startSshd({ keys: KEYS, port: 2200 + at, options }));
  }
  const sections = RESTRICTIONS.map((_, at) =>
    section(`c${at}`, "localhost", atSsh(2200 + at, ...KEYS))
  );
  await using server = await site({ clients: OFTEN + sections.join("") }).start(NO_PROGRAMS);
  for (const [at, options] of RESTRICTIONS.entries()) {
    assert.equal(await firstCheck(server, `c${at}`), "succeeded", options.join());
  }
});

Deno.test("OpenSSH 10 passes with its defaults, and with only post-quantum exchanges", async () => {
  // With checks this frequent, its defaults would have it turn the server away.
  const options = ["PerSourcePenalties no"];
  const hardened = [...options, "KexAlgorithms mlkem768x25519-sha256,sntrup761x25519-sha512"];
  await using _usual = await startSshd({ suite: "trixie", keys: KEYS, options });
  await using _hardened = await startSshd({
    suite: "trixie",
    keys: KEYS,
    options: hardened,
    port: 23,
  });
  const cases = [22, 23].flatMap((port) =>
    KEYS.map((key, at) => [`${TYPES[at]}-${port}`, port, key])
  );
  const sections = cases.map(([name, port, key]) => section(name, "127.0.0.1", atSsh(port, key)));
  await using server = await site({ clients: OFTEN + sections.join("") }).start(NO_PROGRAMS);
  for (const [name] of cases) assert.equal(await firstCheck(server, name), "succeeded", name);
});

Deno.test("Dropbear and tinyssh pass", async () => {
  await using peers = new AsyncDisposableStack();
  const starts = SUITES.flatMap((suite) => [
    ...["ed25519", "ecdsa", "rsa"].map((type) => (port) => startDropbear(suite, port, type)),
    (port) => startTinyssh(suite, port),
  ]);
  let clients = OFTEN;
  for (const [at, start] of starts.entries()) {
    clients += section(`c${at}`, "127.0.0.1", atSsh(2300 + at, peers.use(await start(2300 + at))));
  }
  await using server = await site({ clients }).start(NO_PROGRAMS);
  for (const at of starts.keys()) assert.equal(await firstCheck(server, `c${at}`), "succeeded");
});

Deno.test("an honest sshd is never called an impostor", async () => {
  const directory = await Deno.makeTempDir();
  const certificates = [];
  for (const [at, { line }] of KEYS.entries()) {
    await Deno.writeTextFile(`${directory}/${at}.pub`, line);
    await run(["ssh-keygen", "-qh", "-s", ED.path, "-I", "web1", `${directory}/${at}.pub`]);
    certificates.push(`${directory}/${at}-cert.pub`);
  }
  const onlyCertificates = [
    ...certificates.map((path) => `HostCertificate ${path}`),
    "HostKeyAlgorithms *-cert-v01@openssh.com",
  ];
  await using _named = await startSshd({ keys: [ED], options: ["VersionAddendum Büro 2"] });
  await using _certified = await startSshd({ keys: KEYS, port: 23, options: onlyCertificates });
  const passing = {
    addendum: atSsh(22, ED),
    pasted: atSsh(23, { line: Deno.readTextFileSync(certificates[0]).trim() }),
    ...Object.fromEntries(KEYS.map((key, at) => [TYPES[at], atSsh(23, key)])),
  };
  const clients = Object.entries({ ...passing, dropped: keygenOptions(ECDSA.line) })
    .map(([name, options]) => section(name, "127.0.0.1", options));
  const place = site({ clients: OFTEN + clients.join("") });
  await using server = await place.start(NO_PROGRAMS);
  for (const name in passing) assert.equal(await firstCheck(server, name), "succeeded", name);
  assert.match(await firstCheck(server, "dropped"), /no host key of a listed type.*ssh-ed25519/);
  await stopCleanly(server);
  assert.deepEqual(auditOf(place).filter(({ event }) => event === "impostor"), []);
});

Deno.test("a certificate for another key is another key", async () => {
  const path = `${await Deno.makeTempDir()}/key`;
  await Deno.writeTextFile(`${path}.pub`, ED.line);
  const signer = await hostKey("ed25519-0-b");
  await run(["ssh-keygen", "-qh", "-s", signer.path, "-I", "web1", `${path}.pub`]);
  const options = [`HostCertificate ${path}-cert.pub`, "HostKeyAlgorithms *-cert-v01@openssh.com"];
  await using _sshd = await startSshd({ keys: [ED], options });
  const clients = OFTEN + section("a", "127.0.0.1", atSsh(22, signer));
  await using server = await site({ clients }).start();
  assert.match(await firstCheck(server, "a"), /another ssh-ed25519 key/);
});

Deno.test("in a rotation, one configured key among the machine's is enough", async () => {
  await using _sshd = await startSshd({ keys: [ED, ECDSA] });
  const [nextEd, nextEcdsa] = [responderKey("ed25519"), responderKey()];
  await using server = await site({
    clients: OFTEN + section("same", "127.0.0.1", atSsh(22, nextEd, ED)) +
      section("across", "127.0.0.1", atSsh(22, nextEd, ECDSA)) +
      section("keygen", "127.0.0.1", keygenOptions(`${nextEd.line}\n  ${ECDSA.line}`)) +
      section("early", "127.0.0.1", atSsh(22, nextEd, nextEcdsa)),
  }).start();
  for (const name of ["same", "across", "keygen"]) {
    assert.equal(await firstCheck(server, name), "succeeded", name);
  }
  assert.match(await firstCheck(server, "early"), /another ssh-ed25519 key/);
});

Deno.test("a machine keeps its command until it first passes, and never after that", async () => {
  const large = await hostKey("rsa-4104");
  const postQuantum = {
    keys: [ECDSA, large],
    options: ["KexAlgorithms sntrup761x25519-sha512@openssh.com"],
  };
  const place = site({
    clients: OFTEN + section("a", "127.0.0.1", keygenOptions(ECDSA.line, "-q ")) +
      section("large", "127.0.0.1", keygenOptions(large.line)) +
      section("asked", "127.0.0.1", atSsh(22, ECDSA)),
  });
  await using unprovable = await startSshd(postQuantum);
  await using server = await place.start();
  assert.equal(await nextCheck(server, "a"), "succeeded");
  assert.equal(server.output.match(/ a cannot take the SSH proof/g).length, 1);
  assert.equal(await firstCheck(server, "large"), "succeeded");
  assert.match(await firstCheck(server, "asked"), /no key exchange algorithm in common/);
  await unprovable.stop();

  await using provable = await startSshd({ keys: [ECDSA] });
  assert.equal(await nextCheck(server, "a"), "succeeded");
  await provable.stop();

  await using _downgrade = await startSshd(postQuantum);
  assert.match(await nextCheck(server, "a"), /no key exchange algorithm in common/);
  await server.stop("SIGKILL");
  await using restarted = await place.start();
  assert.match(await firstCheck(restarted, "a"), /no key exchange algorithm in common/);
});

Deno.test("the proof may come with a reload, or at run time", async () => {
  await using _bus = await startBus();
  using peer = sshResponder({ key: responderKey() }, { port: 22 });
  const { line } = peer.script.key;
  const plain = OFTEN + section("a", "127.0.0.1", `checker = false\nssh_fingerprint = ${line}\n`);
  const arrivals = [
    async (place) => {
      place.write("clients.conf", OFTEN + section("a", "127.0.0.1", keygenOptions(line)));
      await ctl("--reload");
      assert.match((await dump()).a.Checker, /^ssh-keyscan -t ecdsa/);
    },
    () => ctl("--checker", "@ssh", "a"),
  ];
  for (const arrive of arrivals) {
    const place = site({ clients: plain });
    await using server = await place.start({ dbus: true, ...NO_PROGRAMS });
    await arrive(place);
    assert.equal(await nextCheck(server, "a"), "succeeded");
    await stopCleanly(server);
  }
});

Deno.test("no value or signature that a peer sends ends the server", async () => {
  const junk = () => {
    const size = [0, 1, 31, 32, 33, 48, 49, 64, 65, 66, 67, 97, 256, 257, 384][randomInt(15)];
    return [randomBytes(size), Buffer.alloc(size), Buffer.alloc(size, 255)][randomInt(3)];
  };
  const filled = (size) => [0, 4, 255].map((byte) => Buffer.alloc(size, byte));
  const point = (size) => filled(2 * size).map((bytes) => Buffer.concat([Buffer.of(4), bytes]));
  const values = Object.entries({
    "curve25519-sha256": filled(32),
    "ecdh-sha2-nistp256": [...point(32), ...filled(32), Buffer.alloc(33, 2)],
    "ecdh-sha2-nistp384": [...point(48), ...point(32)],
    "mlkem768x25519-sha256": [...filled(1120), ...filled(1088), ...filled(1121), ...filled(32)],
    "diffie-hellman-group14-sha256": [...filled(256), ...filled(257)],
  }).flatMap(([kex, list]) => [...list, "", Buffer.of(0)].map((value) => ({ kex, value })));
  // A configured key may be of the right form, and yet be no key.
  const noKeys = [
    ["ecdsa-sha2-nistp256", "nistp256", point(32)[0]],
    ["ecdsa-sha2-nistp384", "nistp384", Buffer.alloc(97, 9)],
    ["ecdsa-sha2-nistp521", "nistp521", point(66)[2]],
    ["ssh-ed25519", Buffer.alloc(32, 2)],
    ["ssh-rsa", Buffer.of(0), Buffer.alloc(256, 2)],
    ["ssh-rsa", Buffer.of(1, 0, 1), Buffer.alloc(256)],
  ].map((parts) => ({ line: `${parts[0]} ${strings(...parts).toString("base64")}` }));
  const scripts = [
    ...values.map((script) => ({ ...script, key: forgedKey(ED.line) })),
    ...noKeys.map(({ line }) => ({ key: forgedKey(line) })),
    ...KEYS.flatMap(({ line }) =>
      Array(20).fill({
        key: { line, sign: () => line.startsWith("ecdsa") ? strings(junk(), junk()) : junk() },
      })
    ),
  ];
  using peers = new DisposableStack();
  const sections = scripts.map((script, at) =>
    section(`c${at}`, "127.0.0.1", atSsh(peers.use(sshResponder(script)).port, script.key))
  );
  await using server = await site({ clients: OFTEN + sections.join("") }).start();
  for (const at of scripts.keys()) await firstCheck(server, `c${at}`);
  await nextCheck(server, "c0");
  assert.doesNotMatch(server.output, /succeeded/);
  await stopCleanly(server);
});

Deno.test("names that hang hold up no other check, no unlock and no saving", async () => {
  await using _names = await nameService("127.0.0.9 web\n127.0.0.1 web\n");
  using peer = sshResponder({ key: responderKey() });
  const options = atSsh(peer.port, peer.script.key);
  const web1 = await machine("web1");
  await using server = await site({
    clients: OFTEN + section("unknown", "nosuch", options) + section("good", "web", options) +
      Array.from({ length: 60 }, (_, at) => section(`h${at}`, `hang${at}`, options)).join("") +
      `${web1.section}checker = true\n`,
  }).start();
  await until("all to hang", () => server.output.match(/Starting .* for h\d+/g)?.length >= 60);
  assert.equal(await nextCheck(server, "good"), "succeeded");
  assert.match(await nextCheck(server, "unknown"), /nosuch: Name or service not known/);
  await assertBoots(web1, Number(server.output.match(/listening.* port (\d+)/)[1]));
  assert.deepEqual(checksOf(server, "h\\d+"), []);
  await stopCleanly(server);
});

Deno.test("refuse_while_up refuses a copy, and serves the machine once it is down", async () => {
  await using _bus = await startBus();
  await using sshd = await startSshd({ keys: [ECDSA] });
  const web1 = await machine("web1");
  const own = web1.section.replace(/^host = .*/m, "host = 127.0.0.1");
  const place = site({ clients: `${own}${keygenOptions(ECDSA.line)}refuse_while_up = true\n` });
  await using _server = await place.start({ dbus: true });
  const refusals = () => auditOf(place).filter(({ reason }) => reason === "still_up").length;
  await ctl("--checker", "true", "web1");
  await using copy = web1.boot(place.port);
  await until("a refusal", refusals);
  await copy.stop();
  assert.deepEqual([copy.stdout, (await dump()).web1.Enabled], ["", true]);

  await sshd.stop();
  await assertBoots(web1, place.port);
  using _silence = sshResponder({ instead: () => new Promise(() => {}) }, { port: 22 });
  await assertBoots(web1, place.port);
});
