import assert from "node:assert/strict";
import { join } from "node:path";
import { readServerSettings } from "../../lib/config/server-conf.ts";

function read(options) {
  const configdir = Deno.makeTempDirSync();
  const warnings = [];
  try {
    Deno.writeTextFileSync(join(configdir, "password"), " 100% secret \n");
    Deno.writeTextFileSync(join(configdir, "mandos.conf"), `[DEFAULT]\n${options}\n`);
    return [readServerSettings({ configdir }, (line) => warnings.push(line)).etcd, warnings];
  } finally {
    Deno.removeSync(configdir, { recursive: true });
  }
}

const JOINED = "etcd_endpoints = https://one:2379/, http://[::1]:2379\n";

Deno.test("without endpoints there is no cluster, and no file is read", () => {
  assert.deepEqual(read("etcd_endpoints =\netcd_ca_file = missing"), [undefined, []]);
});

Deno.test("the options are read, with files from the config directory", () => {
  const login = "etcd_user = u\netcd_password_file = password";
  assert.deepEqual(read(`${JOINED}etcd_prefix = /fleet\netcd_server_name = ash\n${login}`), [{
    endpoints: ["https://one:2379", "http://[::1]:2379"],
    prefix: "/fleet/",
    required: false,
    name: "ash",
    credentials: {
      ca: undefined,
      cert: undefined,
      key: undefined,
      login: { name: "u", password: " 100% secret " },
    },
  }, []]);
  for (const host of ["one", "localhost.example", "127.0.0.1.example"]) {
    assert.match(read(`etcd_endpoints = http://${host}:2379`)[1].join(), /has no TLS/);
  }
});

Deno.test("a mistake is named, and shows no password", () => {
  const mistakes = [
    ["etcd_endpoints = one:2379", /etcd_endpoints.*not a URL with a port/],
    ["etcd_endpoints = https://u:secret@one:2379", /a login goes in etcd_user/],
    ["etcd_required = true", /etcd_required needs etcd_endpoints/],
    [`${JOINED}etcd_user = u`, /need each other/],
    [`${JOINED}etcd_server_name = a/b`, /etcd_server_name/],
    [`${JOINED}etcd_key_file = password`, /etcd_key_file.*not an unencrypted private key/],
  ];
  for (const [options, message] of mistakes) {
    assert.throws(() => read(options), (error) => {
      assert.match(error.message, message);
      return !error.message.includes("secret");
    });
  }
});
