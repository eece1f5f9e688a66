import assert from "node:assert/strict";
import { join } from "node:path";
import { fleetOn, threeHosts } from "../support/cluster.ts";
import { startEtcd } from "../support/etcd.ts";
import { MANDOS } from "../support/peers.ts";
import { attempt, run, until } from "../support/process.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const hosts = await threeHosts();
const directory = await Deno.makeTempDir();
const file = (name) => join(directory, name);

function certify(name, subject, ...extensions) {
  const signer = name.endsWith("ca") ? [] : ["-CA", "ca.crt", "-CAkey", "ca.key"];
  if (signer.length > 0) extensions.push("basicConstraints=CA:FALSE");
  return run([
    ..."openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes".split(" "),
    ...["-keyout", `${name}.key`, "-out", `${name}.crt`, "-subj", subject, ...signer],
    ...extensions.flatMap((extension) => ["-addext", extension]),
  ], { cwd: directory });
}

await certify("ca", "/O=etcd CA");
await certify("other-ca", "/O=another CA");
await certify("member", "/O=etcd", `subjectAltName=${hosts.map(({ address }) => `IP:${address}`)}`);
await certify("mandos", "/O=Mandos");
await certify("named", "/CN=mandos");
await run(["openssl", "ec", "-in", "ca.key", "-pubout", "-out", "ca.pub"], { cwd: directory });
const PASSWORD = 'pass "word" é';
await Deno.writeTextFile(file("password"), `${PASSWORD}\n`, { mode: 0o600 });
await Deno.writeTextFile(file("wrong"), "not the password", { mode: 0o600 });

const TOKEN_LIFE = 3;
const access = ["cacert=ca.crt", "cert=mandos.crt", "key=mandos.key"]
  .map((flag) => `--${flag.replace("=", `=${directory}/`)}`);
const etcd = await startEtcd(hosts, {
  scheme: "https",
  access,
  flags: () => [
    "--client-cert-auth",
    `--trusted-ca-file=${file("ca.crt")}`,
    `--cert-file=${file("member.crt")}`,
    `--key-file=${file("member.key")}`,
    "--bcrypt-cost=4",
    `--auth-token=jwt,pub-key=${file("ca.pub")},priv-key=${file("ca.key")},` +
    `sign-method=ES256,ttl=${TOKEN_LIFE}s`,
  ],
});
await etcd.requireLogin(PASSWORD, ["--prefix", "readwrite", "/fleet"]);

const key = newKey();
const clients = sectionFor("m", key);
const credentials = ({ ca = "ca", cert = "mandos", key = cert, password = "password" } = {}) =>
  `etcd_ca_file = ${file(`${ca}.crt`)}\n` +
  (cert ? `etcd_cert_file = ${file(`${cert}.crt`)}\netcd_key_file = ${file(`${key}.key`)}\n` : "") +
  (password ? `etcd_user = mandos\netcd_password_file = ${file(password)}\n` : "");

/** Takes a token and waits until etcd refuses it. By then every earlier one has expired too. */
async function tokensExpired() {
  const [ca, cert, key] = ["ca.crt", "mandos.crt", "mandos.key"]
    .map((name) => Deno.readTextFileSync(file(name)));
  using client = Deno.createHttpClient({ caCerts: [ca], cert, key, http2: false });
  async function post(path, json, headers) {
    const request = { method: "POST", body: JSON.stringify(json), headers, client };
    const response = await fetch(`${etcd.urls[0]}/v3/${path}`, request);
    return { status: response.status, ...await response.json() };
  }
  const { token } = await post("auth/authenticate", { name: "mandos", password: PASSWORD });
  assert.ok(token);
  const read = () => post("kv/range", { key: btoa("/fleet") }, { authorization: token });
  await until("a token to expire", async () => (await read()).status === 401);
}

Deno.test("servers share through mutual TLS and a login, and outlive their tokens", async () => {
  await using fleet = fleetOn(hosts, etcd, clients, () => credentials());
  const [ash, birch] = fleet.servers;
  await fleet.start();
  await ash.act("disable", "m");
  await fleet.untilEnabled("m", false);
  await tokensExpired();
  await birch.act("enable", "m");
  await fleet.untilEnabled("m", true);
  // A change to the users makes every token void.
  await etcd.ctl("user", "add", "somebody:else");
  await ash.act("disable", "m");
  await fleet.untilEnabled("m", false);
  for (const { process, api } of fleet.servers) {
    const shown = process.output + JSON.stringify(await api.status());
    assert.doesNotMatch(shown, /pass \\?"word|PRIVATE KEY/);
  }
});

Deno.test("with wrong credentials a server serves, and says what is wrong", async () => {
  const cases = [
    [{ password: "wrong" }, /invalid user ID or password/],
    [{ password: "" }, /user name is empty|permission denied/],
    [{ ca: "other-ca" }, /UnknownIssuer/],
    [{ cert: "" }, /BadCertificate|CertificateRequired/],
    [{ cert: "named" }, /CommonName/],
  ];
  await Promise.all(cases.map(async ([given, fault]) => {
    await using fleet = fleetOn([hosts[0]], etcd, clients, () => credentials(given));
    const [server] = fleet.servers;
    await server.start();
    await fleet.untilEach(fault, async () => fault.test((await server.cluster()).fault));
    assert.ok(await server.serves(key));
  }));
});

Deno.test("credentials that cannot be used stop the start and --check, by name", async () => {
  await Deno.writeTextFile(
    file("cut.crt"),
    "-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----\n",
  );
  const cases = [
    [{ key: "member" }, /etcd_key_file is not the key of etcd_cert_file/],
    [{ ca: "cut" }, /etcd_ca_file.*cut\.crt/],
    [{ password: "missing" }, /etcd_password_file.*No such file/],
  ];
  for (const [given, message] of cases) {
    const [{ place }] = fleetOn([hosts[0]], etcd, clients, () => credentials(given)).servers;
    for (const flag of ["--foreground", "--check"]) {
      const { code, stdout, stderr } = await attempt([
        MANDOS,
        ...place.flags,
        flag,
        "--no-zeroconf",
      ]);
      assert.equal(code, 1);
      assert.match(stdout + stderr, message);
    }
  }
});
