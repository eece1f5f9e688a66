/** Certificates, keys, logins and proxies as sites have them. Each works, or `--check` names it. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { fleetOn } from "../support/cluster.ts";
import { ETCDS, loopbackHost, startEtcd } from "../support/etcd.ts";
import { MANDOS } from "../support/peers.ts";
import { attempt, exists, run, until } from "../support/process.ts";
import { newKey, sectionFor } from "../support/tls-peer.ts";

const directory = await Deno.makeTempDir();
const file = (name) => join(directory, name);
const key = newKey();
const clients = sectionFor("m", key);

/** Runs `script`, which is to make the files $n.key and $n.crt. */
const make = (name, script) =>
  run([
    "sh",
    "-ec",
    `n=$0
    ec() { openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:\${1-P-256} -out $n.key; }
    self() { openssl req -x509 -key $n.key -subj /O=$n -out $n.crt "$@"; }
    sign() { self -CA \${ca-ca}.crt -CAkey \${ca-ca}.key -addext basicConstraints=CA:FALSE "$@"; }
    ${script}`,
    name,
  ], { cwd: directory });

await make("ca", "ec; self");
await make("other-ca", "ec; self");
await make("middle", "ec; self -CA ca.crt -CAkey ca.key");
await make("plain", "ec; sign");
await Deno.writeTextFile(file("password"), "secret\n");

const LOGIN = `etcd_user = mandos\netcd_password_file = ${file("password")}\n`;
const tls = (name, ca = "ca") =>
  `etcd_ca_file = ${file(`${ca}.crt`)}\n` +
  `etcd_cert_file = ${file(`${name}.crt`)}\netcd_key_file = ${file(`${name}.key`)}\n`;
const etcdctlAs = (name, ca = "ca") =>
  [`cacert=${ca}.crt`, `cert=${name}.crt`, `key=${name}.key`]
    .map((flag) => `--${flag.replace("=", `=${directory}/`)}`);

/** An etcd that wants client certificates. `script` makes its own, with `$san` for its address. */
async function etcdWithTls(bin, script = "ec; sign $san", more = []) {
  const host = loopbackHost("only");
  await make(host.address, `san="-addext subjectAltName=IP:${host.address}"; ${script}`);
  const flags = () => [
    "--client-cert-auth",
    `--trusted-ca-file=${file("ca.crt")}`,
    `--cert-file=${file(`${host.address}.crt`)}`,
    `--key-file=${file(`${host.address}.key`)}`,
    ...more,
  ];
  const access = [...etcdctlAs("plain"), "--insecure-skip-tls-verify"];
  const etcd = await startEtcd([host], { bin, scheme: "https", flags, access });
  return Object.assign(etcd, { address: host.address });
}

const serverOf = (etcd, options, sections = clients) =>
  fleetOn([loopbackHost("ash")], etcd, sections, () => options);

async function runOnce(etcd, options, flag) {
  const [{ place }] = serverOf(etcd, options).servers;
  const { code, stdout, stderr } = await attempt([MANDOS, ...place.flags, flag, "--no-zeroconf"]);
  return { code, output: stdout + stderr };
}

async function assertCheckSays(etcd, options, line) {
  // On a loaded machine, etcd may take longer than --check waits.
  const { code, output } = await until("etcd to answer --check", async () => {
    const result = await runOnce(etcd, options, "--check");
    return !/it does not answer|^ok +etcd at/m.test(result.output) && result;
  });
  assert.match(output, line);
  assert.equal(code, 0, output);
}

const WORKS = /^ok +etcd 3\.\d+\.\d+ at \S+ lets this server read and write$/m;

const USABLE = {
  "ec-parameters": "openssl ecparam -genkey -name prime256v1 -out $n.key; sign",
  "p-384": "openssl ecparam -genkey -name secp384r1 -out $n.key; sign",
  "p-521": "ec P-521; sign",
  "no-public-key": "ec; sign; openssl ec -in $n.key -no_public -out $n.key",
  "pkcs-1": "openssl genrsa -traditional -out $n.key 2048; sign",
  "rsa-4608": "openssl genrsa -out $n.key 4608; sign",
  "ed25519": "openssl genpkey -algorithm ed25519 -out $n.key; sign",
  "one-file": "ec; sign; cat $n.key >>$n.crt; cp $n.crt $n.key",
  "key-first": "ec; sign; cat $n.crt >>$n.key; cp $n.key $n.crt",
  "text-and-crlf": "ec; sign -text; sed -i 's/$/\\r/' $n.crt $n.key",
  "from-pkcs-12": `ec; sign; openssl pkcs12 -export -in $n.crt -inkey $n.key -passout pass: |
    openssl pkcs12 -nodes -passin pass: >both; cp both $n.crt; cp both $n.key`,
  "chain": "ca=middle; ec; sign; cat middle.crt >>$n.crt",
  "critical-usage": "ec; sign -addext extendedKeyUsage=critical,clientAuth",
  "as-advised":
    `ec; echo extendedKeyUsage=clientAuth >ext; openssl req -new -key $n.key -subj /O=x |
    openssl x509 -req -CA ca.crt -CAkey ca.key -extfile ext -out $n.crt`,
};
for (const [name, script] of Object.entries(USABLE)) await make(name, script);

const UNUSABLE = {
  "version-1": [
    `ec; openssl req -new -key $n.key -subj /O=x |
      openssl x509 -req -CA ca.crt -CAkey ca.key -out $n.crt`,
    /etcd_cert_file.*version-1\.crt is a version 1 certificate.*-extfile/,
  ],
  "critical-policy": [
    "ec; sign -addext certificatePolicies=critical,1.2.3.4",
    /etcd_cert_file.*critical extension 2\.5\.29\.32/,
  ],
  "rsa-1024": ["openssl genrsa -out $n.key 1024; sign", /etcd_cert_file.*RSA key of 1024 bits/],
  "three-primes": ["openssl genrsa -primes 3 -out $n.key; sign", /etcd_key_file.*two primes/],
  "p-224": ["ec P-224; sign", /etcd_cert_file.*kind of key/],
  "ed448": ["openssl genpkey -algorithm ed448 -out $n.key; sign", /etcd_cert_file.*kind of key/],
  "rsa-pss": ["openssl genpkey -algorithm RSA-PSS -out $n.key; sign", /kind of key/],
  "explicit": ["ec; openssl ec -in $n.key -param_enc explicit -out $n.key; sign", /named curve/],
  "compressed": [
    "ec; openssl ec -in $n.key -conv_form compressed -out $n.key; sign",
    /uncompressed point/,
  ],
  "passphrase": [
    "ec; sign; openssl pkey -in $n.key -aes128 -passout pass:word -out k; mv k $n.key",
    /etcd_key_file.*has a passphrase/,
  ],
  "der": ["ec; sign -outform DER", /etcd_cert_file.*not a certificate in PEM form/],
};

Deno.test("a certificate or key that cannot be used is named, and aborts nothing", async () => {
  for (const [name, [script, message]] of Object.entries(UNUSABLE)) {
    await make(name, script);
    for (const flag of ["--check", "--foreground"]) {
      const { code, output } = await runOnce({ urls: ["https://127.0.0.1:1"] }, tls(name), flag);
      assert.match(output, message);
      assert.equal(code, 1, output);
    }
  }
});

for (const [release, bin] of Object.entries(ETCDS)) {
  Deno.test(`${release}: certificates and keys work in the forms that etcdctl takes`, async () => {
    await using etcd = await etcdWithTls(bin);
    for (const name of Object.keys(USABLE)) {
      await run([join(bin, "etcdctl"), `--endpoints=${etcd.urls}`, ...etcdctlAs(name), "get", "x"]);
      await assertCheckSays(etcd, tls(name), WORKS);
    }
    await assertCheckSays(etcd, tls("plain", "key-first"), /not signed by a CA/);
    await make(
      "bundle",
      "openssl x509 -in ca.crt -addtrust serverAuth | cat plain.key other-ca.crt - >$n.crt",
    );
    await assertCheckSays(etcd, tls("plain", "bundle"), WORKS);
    assert.equal((await etcd.status()).header.revision, 1, "--check writes nothing");

    await using fleet = serverOf(etcd, tls("ec-parameters"));
    await fleet.start();
  });

  Deno.test(`${release}: each fault of the connection says what to change`, async () => {
    const warns = (etcd, options, advice) =>
      assertCheckSays(etcd, options, new RegExp(`^warn cannot use etcd at \\S+: .*${advice}`, "m"));
    const members = [
      ["ec; self -CA ca.crt -CAkey ca.key $san", "basicConstraints=CA:FALSE"],
      ["ec; sign -addext subjectAltName=DNS:elsewhere", "this name or address"],
      ["ec; sign $san -addext extendedKeyUsage=clientAuth", "extendedKeyUsage=serverAuth"],
      ["ec; sign $san -addext certificatePolicies=critical,1.2.3.4", "critical extension"],
      ["ec; sign $san -sha1", "Sign it with SHA-256"],
      [UNUSABLE["version-1"][0], "of version 1"],
      [`ec; openssl() { faketime -f -60d openssl "$@"; }; sign $san`, "Renew it"],
      [`ec; openssl() { faketime -f +60d openssl "$@"; }; sign $san`, "this host's clock"],
      ["ec; sign $san", "enable-grpc-gateway", ["--enable-grpc-gateway=false"]],
      ["ec; sign $san -addext extendedKeyUsage=serverAuth", "serverAuth,clientAuth"],
    ];
    for (const [script, advice, flags] of members) {
      await using etcd = await etcdWithTls(bin, script, flags);
      await warns(etcd, tls("plain"), advice);
    }

    await using etcd = await etcdWithTls(bin);
    await using bare = await startEtcd([loopbackHost("only")], { bin });
    await make("stranger", "ca=other-ca; ec; sign");
    await make("named", "ec; sign -subj /CN=mandos");
    await warns(etcd, tls("plain", "other-ca"), "Give its CA as etcd_ca_file");
    await warns(etcd, tls("stranger"), "Give one as etcd_cert_file");
    await warns(etcd, `etcd_ca_file = ${file("ca.crt")}`, "Give one as etcd_cert_file");
    await warns({ urls: [etcd.urls[0].replace("https", "http")] }, "", "write https://");
    await warns({ urls: [bare.urls[0].replace("http", "https")] }, "", "write http://");
    await warns({ urls: [bare.urls[0].replace("2379", "2380")] }, "", "client port");
    await etcd.requireLogin("secret", ["--prefix", "read", "/fleet"]);
    await warns(etcd, tls("plain"), "Set etcd_user");
    await warns(etcd, tls("named") + LOGIN, "has a CN");
    await warns(etcd, tls("plain") + LOGIN, "readwrite on etcd_prefix");
    await warns(etcd, tls("plain") + LOGIN.replace("= mandos", "= root"), "not accept etcd_user");
  });

  Deno.test(`${release}: a login may be set before authentication is on, and after`, async () => {
    await using etcd = await startEtcd([loopbackHost("only")], {
      bin,
      flags: () => ["--bcrypt-cost=4"],
    });
    await assertCheckSays(etcd, LOGIN, /^note .*has authentication off/m);
    await using fleet = fleetOn(["ash", "birch"].map(loopbackHost), etcd, clients, () => LOGIN);
    async function shares(action) {
      await fleet.servers[0].act(action, "m");
      await fleet.untilEnabled("m", action === "enable");
      await fleet.settled();
    }
    await fleet.start();
    await shares("disable");
    await etcd.requireLogin("secret", ["--prefix", "readwrite", "/fleet"]);
    await shares("enable");
    await etcd.ctl("auth", "disable");
    await shares("disable");
  });

  Deno.test(`${release}: a proxy in the environment is for checkers, and not for etcd`, async () => {
    using proxy = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const captured = [];
    (async () => {
      for await (const connection of proxy) {
        const bytes = new Uint8Array(60);
        captured.push(new TextDecoder().decode(bytes.subarray(0, await connection.read(bytes))));
        connection.close();
      }
    })();
    const url = `http://127.0.0.1:${proxy.addr.port}`;
    const names = ["http_proxy", "https_proxy", "all_proxy"].flatMap((n) => [n, n.toUpperCase()]);
    const env = { ...Object.fromEntries(names.map((n) => [n, url])), no_proxy: "", NO_PROXY: "" };
    env.DENO_NO_UPDATE_CHECK = "1"; // From source, Deno itself would ask the proxy for its news.
    const checker = `checker = test "$https_proxy" = ${url} && touch "$SIGHT"/state/proxied\n`;
    await using secure = await etcdWithTls(bin);
    await using bare = await startEtcd([loopbackHost("only")], { bin });
    for (const etcd of [secure, bare]) {
      await using fleet = serverOf(etcd, tls("plain"), sectionFor("m", key, checker));
      await fleet.start(() => env);
      const [server] = fleet.servers;
      const proof = join(server.place.statedir, "proxied");
      await Deno.remove(proof).catch(() => {});
      await until("a checker with the proxy", async () => {
        await server.act("check", "m");
        return exists(proof);
      });
    }
    assert.deepEqual(captured, []);
  });
}
