import assert from "node:assert/strict";
import { pingOf } from "../../lib/checker/fping-command.ts";
import {
  parseHostKeys,
  proofDoubts,
  proofOf,
  provesHostKey,
  refuseWhileUpFault,
} from "../../lib/config/ssh-proof.ts";
import { responderKey, strings } from "../support/ssh-responder.ts";

const [EC, ED] = [responderKey().line, responderKey("ed25519").line];
const DSS = `ssh-dss ${strings("ssh-dss", "p", "q", "g", "y").toString("base64")}`;
const GREP = "%(host)s 2>/dev/null | grep --fixed-strings --line-regexp --quiet --regexp=";
const keygen = (key, flags = "-t ecdsa-sha2-nistp256 ") =>
  `ssh-keyscan ${flags}${GREP}%(host)s" ${key}"`;

Deno.test("each checker that mandos-keygen has written gets the proof", () => {
  for (
    const checker of [
      keygen(EC),
      keygen(EC, "-q -t ecdsa-sha2-nistp256 "),
      keygen(EC, ""),
      `ssh-keyscan ${GREP}"%(host)s ${EC}"`,
    ]
  ) {
    const { port, keys, hasCommand } = proofOf(checker, [ED]);
    assert.deepEqual([port, keys.map(({ type }) => type), hasCommand], [
      22,
      [EC.slice(0, 19)],
      true,
    ]);
  }
});

Deno.test("a checker that does anything more stays a command", () => {
  for (
    const checker of [
      `${keygen(EC)} && test -e "/run/ok"`,
      `true; ${keygen(EC)}`,
      keygen(EC, "-p 2222 "),
      keygen(`$(cat key) ${EC}`),
      keygen("SHA256:abc"),
      "@sshd",
    ]
  ) assert.equal(proofOf(checker, [EC]), undefined, checker);
});

Deno.test("@ssh takes a port, and needs a key", () => {
  assert.deepEqual(["@ssh", "@ssh  2222"].map((text) => proofOf(text, [ED]).port), [22, 2222]);
  for (const port of ["0", "65536", "22; reboot", "-p 22"]) {
    assert.match(proofOf(`@ssh ${port}`, [ED]).fault, /takes a port/);
  }
  assert.match(proofOf("@ssh").fault, /needs a host key/);
});

Deno.test("ssh_fingerprint takes the lines of ssh-keyscan and of .pub files", () => {
  for (const text of [`${EC}\n${ED}`, `web1 ${EC}\n${ED} root@web1`, `${EC}, ${ED}`]) {
    assert.deepEqual(parseHostKeys(text), [EC, ED]);
  }
});

const configOf = (checker, text, refuseWhileUp) => ({
  settings: { checker, host: "web1" },
  hostKeys: parseHostKeys(text),
  refuseWhileUp,
});

Deno.test("what is no key is named, with the way to get one", () => {
  const doubts = (text) => [...proofDoubts(configOf("true", text), text)].join();
  assert.equal(doubts(`${EC}\n${ED} root@web1`), "");
  for (
    const [text, expected] of [
      ["SHA256:47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU", /the hash of a host key/],
      [Array(16).fill("ab").join(":"), /the hash of a host key/],
      [EC.slice(0, -9), /cut short/],
      [`${ED}\n${EC.slice(0, -9)}`, /cut short/],
      [ED.split(" ")[1], /its type does not stand before it/],
      [`ssh-rsa ${ED.split(" ")[1]}`, /damaged/],
      ["# localhost:22 SSH-2.0-OpenSSH_9.9", /is not an SSH host key/],
    ]
  ) {
    assert.match(doubts(text), expected);
    assert.match(doubts(text), /^ssh_fingerprint,.*ssh_host_ed25519_key\.pub/);
  }
  assert.match([...proofDoubts(configOf("@ssh", DSS), DSS)].join(), /cannot verify ssh-dss/);
});

const doubtsOf = (text, checker = "@ssh") => [...proofDoubts(configOf(checker, text), text)].join();
const typesOf = (text) => proofOf("@ssh", parseHostKeys(text)).keys?.map(({ type }) => type);

Deno.test("honest lines of a known_hosts file draw no warning", () => {
  const hashed = "|1|AAAAk3n0X2mQ1d6Zb0m9yq8u1Jw=|AAAAq0v8p2c7m3sWq8l0d9f1hZk=";
  for (
    const text of [
      `web1,192.0.2.1 ${EC}\nweb1 ${ED}`,
      `web1 ${EC}\n192.0.2.1 ${EC}`,
      `web1 ${EC}\nweb1 ${responderKey().line}`,
      `${hashed} ${ED}`,
      `${ED} jörg's "key" #2`,
      ED.replace(" ", "\u00a0"),
    ]
  ) assert.equal(doubtsOf(text), "", text);
  assert.equal(doubtsOf(`[web1]:2222 ${ED}`, "@ssh 2222"), "");
});

Deno.test("a key that known_hosts marks is never passed, and its configuration still starts", () => {
  for (const marker of ["@revoked", "@cert-authority"]) {
    const line = `${marker} *.example.org ${EC}`;
    assert.deepEqual(typesOf(`${line}\nweb1 ${ED}`), ["ssh-ed25519"]);
    assert.deepEqual(typesOf(`${EC}\n${line}`), undefined);
    assert.equal(proofOf(keygen(line)), undefined);
    assert.match(doubtsOf(line), new RegExp(`marked ${marker}.*every check will fail`));
    const fault = (checker) => refuseWhileUpFault(configOf(checker, line, true));
    assert.deepEqual([fault("@ssh"), fault(keygen(line))], [undefined, undefined]);
    assert.match(fault("true"), /needs the SSH proof/);
    assert.match(
      [...proofDoubts(configOf("@ssh", line, true), line)].join(),
      /refuse_while_up,it has no effect/,
    );
  }
});

Deno.test("what pasting does to a key is named", () => {
  const split = (insert) => `${ED.slice(0, 40)}${insert}${ED.slice(40)}`;
  for (
    const [text, expected] of [
      [`web1 ${EC}\nweb2 ${responderKey().line}`, /keys of "web1" and "web2", and either passes/],
      [`[web1]:2222 ${ED}`, /for port 2222.*"checker = @ssh 2222"/],
      [`${ED} # was ${EC}`, /after "#" or ";" passes/],
      [split("\u200b"), /U\+200B/],
      [`${EC}\n${split("\u00ad")}`, /U\+00AD/],
      [ED.replace("-", "\u2011"), /U\+2011/],
      [`“${ED}”`, /U\+201C/],
      [`"${ED}"`, /quotes around it/],
      [ED.replace(" ", "&nbsp;"), /HTML/],
      [split("<wbr>"), /HTML/],
      [split("\n"), /broken over several lines/],
      ["-----BEGIN OPENSSH PRIVATE KEY-----\nb3BlbnNzaC1rZXktdjEAAAAA", /a private key/],
    ]
  ) assert.match(doubtsOf(text), expected, text);
});

Deno.test("a checker that just misses being the proof is named", () => {
  for (
    const [checker, text, expected] of [
      [keygen(EC).replace('" ', "“ ").replace(/"$/, "”"), EC, /U\+201C/],
      [keygen(EC).replace("--quiet", "–quiet"), EC, /U\+2013/],
      [keygen(`${EC} "web1"`), `${EC} "web1"`, /has a quote/],
      ["@ssh\u200b", EC, /U\+200B/],
      ['"@ssh"', EC, /quotes around it/],
      ["@ssh:2222", EC, /"@ssh 2222"/],
      ["@SSH", EC, /is written "@ssh"/],
    ]
  ) {
    assert.match(doubtsOf(text, checker), /^checker,this runs as a command/, checker);
    assert.match(doubtsOf(text, checker), expected);
  }
  for (const checker of [keygen(EC, "-p 2222 "), "ssh %(host)s echo Büro", "ssh web1"]) {
    assert.equal(doubtsOf(EC, checker), "", checker);
  }
});

Deno.test("refuse_while_up needs a proof that can be passed", () => {
  const fault = (checker, text) => refuseWhileUpFault(configOf(checker, text, true));
  assert.deepEqual([fault("@ssh", ED), fault(keygen(EC), EC)], [undefined, undefined]);
  for (const pair of [["true", ED], ["@ssh", ""], ["@ssh", DSS], [keygen(DSS), DSS]]) {
    assert.match(fault(...pair), /needs the SSH proof/);
  }
});

Deno.test("checks prove nothing while they fall back", () => {
  const unable = { lastCheck: { finding: "no_proof" } };
  assert.ok(provesHostKey(keygen(EC), [], {}));
  assert.ok(provesHostKey(keygen(EC), [], { ...unable, proven: true }));
  assert.ok(provesHostKey("@ssh", [EC], unable));
  assert.ok(!provesHostKey(keygen(EC), [], unable));
  assert.ok(!provesHostKey(keygen(DSS), [], {}));
  assert.ok(!provesHostKey("true", [EC], { proven: true }));
});

Deno.test("plain variants of fping are shared, with the options that matter", () => {
  const PLAIN = {
    "fping -q -- %(host)s": {},
    "fping %(host)s >/dev/null 2>&1": {},
    "/usr/bin/fping --quiet -i 25 web1.example.org": {
      program: "/usr/bin/fping",
      host: "web1.example.org",
    },
    "fping -q6r1 -t 46 %(host)s": { options: " -6 -r 1 -t 46", family: 6 },
    "fping --retry 4 --iface=eth4 -- %(host)s": { options: " -r 4 -I eth4" },
  };
  const usual = { program: "fping", options: "", family: undefined, host: undefined };
  for (const [checker, ping] of Object.entries(PLAIN)) {
    assert.deepEqual(pingOf(checker), { ...usual, ...ping }, checker);
  }
  for (
    const checker of [
      "fping -q -- %(host)s || true",
      "fping -q web1 %(host)s",
      "fping -c 3 %(host)s",
      "fping -m %(host)s",
      "fping -q -t 500",
      "fping -q -- %(host)s.lan",
      "fping %(host)s >/run/seen",
      "myfping %(host)s",
    ]
  ) assert.equal(pingOf(checker), undefined, checker);
});
