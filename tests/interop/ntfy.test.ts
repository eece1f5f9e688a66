/** The manual's recipe for ntfy, as it is printed, against Debian 13's ntfy in an outage. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT } from "../../packaging/tools.ts";
import { auditOf, ctl, stopCleanly } from "../support/control.ts";
import { rootOf } from "../support/debian-root.ts";
import { attempt, Process, run, until } from "../support/process.ts";
import { site } from "../support/site.ts";
import { fetchSecret, newKey, sectionFor } from "../support/tls-peer.ts";

const MACHINES = 80;
const DOWN = "checker = false\ninterval = 2s\ntimeout = 4s";
const ASKS = "approval_delay = PT4M\napproved_by_default = no";
const NTFY = rootOf("ntfy");
const TOPIC = "https://ntfy.example.org/mandos";

const env = { CURL_CA_BUNDLE: "/run/cert.pem", no_proxy: "*", NTFY_PASSWORD: "password" };

const recipe = Deno.readTextFileSync(join(ROOT, "docs/monitoring.md"))
  .match(/### To a phone, with ntfy[^]*?\n#/)[0];
const [serverYml, onNtfyHost, onMandosHost, mandosConf] = [...recipe.matchAll(/```\w+\n([^`]+)/g)]
  .map(([, block]) => block);

// The sandbox gets an /etc of its own, and plays both hosts at the recipe's address.
await run([
  "sh",
  "-ec",
  `cp -a /etc /run/etc; mount --bind /run/etc /etc; mkdir -p /etc/mandos
  ip address add 192.0.2.10 dev lo
  echo 192.0.2.10 ntfy.example.org >>/etc/hosts
  printf 'cn = ntfy\\ndns_name = ntfy.example.org\\n' >/run/template
  certtool --generate-privkey --key-type=ecdsa --no-text --outfile /run/key.pem
  certtool --generate-self-signed --load-privkey /run/key.pem --template /run/template \\
    --outfile /run/cert.pem
  chmod 644 /run/*.pem
  mount --bind /dev ${NTFY}/dev`,
]);

/** Follows the recipe, with `yml` for its first block. A local listener stands in for ntfy.sh. */
async function startNtfy(yml) {
  await using stack = new AsyncDisposableStack();
  const wakeUps = [];
  const upstream = stack.use(
    Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
      wakeUps.push(JSON.stringify([request.url, [...request.headers], await request.text()]));
      return Response.json({});
    }),
  );
  for (const path of ["etc/ntfy", "var/lib"]) {
    await run(["mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", join(NTFY, path)]);
  }
  await run(["cp", "/run/cert.pem", "/run/key.pem", join(NTFY, "etc/ntfy")]);
  await Deno.writeTextFile(join(NTFY, "etc/ntfy/server.yml"), yml);

  const [before, after] = onNtfyHost.split("systemctl restart ntfy\n");
  await run(["chroot", NTFY, "sh", "-ec", before]);
  await run(["sysctl", "net.ipv4.ip_unprivileged_port_start=0"]);
  const ntfy = stack.use(
    new Process([
      ...["chroot", "--userspec=_ntfy:_ntfy", NTFY, "ntfy", "serve", "--listen-https=:443"],
      ...["--cert-file=/etc/ntfy/cert.pem", "--key-file=/etc/ntfy/key.pem"],
      `--upstream-base-url=http://127.0.0.1:${upstream.addr.port}`,
    ], { env }),
  );
  await ntfy.waitFor(/Listening on/);
  const printed = await run(["chroot", NTFY, "sh", "-ec", `exec 2>&1\n${after}`], { env });
  await run(["sh", "-ec", onMandosHost.replace("tk_YOURTOKEN", printed.match(/tk_\w+/)[0])]);
  return Object.assign(stack.move(), { wakeUps });
}

/** What the phone sees. It has another address, and so a rate limit of its own. */
const subscribe = () =>
  new Process([
    ...["curl", "-fsSN", "--interface", "127.0.0.1", "-u", "phone:password"],
    `${TOPIC}/json?since=all`,
  ], { env });

const messagesOn = (phone) =>
  (phone.stdout.match(/.+\n/g) ?? []).map((line) => JSON.parse(line))
    .filter(({ event }) => event === "message");

const key = newKey();

function fleetInOutage() {
  const down = Array.from({ length: MACHINES }, (_, at) => sectionFor(`m${at}`, newKey(), DOWN));
  return site({ clients: down.join("") + sectionFor("vault", key, ASKS), server: mandosConf });
}

/** A machine asks, the phone gets a link to that request, and an operator approves it. */
async function approveFrom(phone, place) {
  const secret = fetchSecret(place.port, key);
  await phone.waitFor(/vault: need_approval.*\n/, 180_000);
  const { request } = auditOf(place).find(({ event }) => event === "need_approval");
  const { click } = messagesOn(phone).find(({ message }) => message.startsWith("vault"));
  assert.equal(click, `https://mandos.example.org:8470/requests/${request}`);
  await ctl("--approve", "vault");
  assert.equal(await secret, "secret of vault");
}

Deno.test("with the recipe, every message of an outage reaches the phone", async () => {
  await using ntfy = await startNtfy(serverYml);
  await using phone = subscribe();
  const place = fleetInOutage();
  await using server = await place.start({ env });
  await server.waitFor(/Disabling client/);
  await approveFrom(phone, place);
  const count = (name) => auditOf(place).filter(({ event }) => event === name).length;
  await until("the lock-outs", () => count("disabled") === MACHINES, 180_000);
  // On a slow host, a machine may time out before it has been reported as expiring.
  const all = count("expiring") + MACHINES + 1;
  await until(
    () => `${all} messages, not ${messagesOn(phone).length}:\n${server.output.slice(-2000)}`,
    () => messagesOn(phone).length === all && ntfy.wakeUps.length === all,
    180_000,
  );
  assert.equal(new Set(messagesOn(phone).map(({ message }) => message)).size, all);
  assert.doesNotMatch(server.output, /notify_command for/);
  assert.doesNotMatch(ntfy.wakeUps.join(), /vault|expiring|requests/);
  for (const args of [["-d", "false link", TOPIC], [`${TOPIC}/json?poll=1`]]) {
    assert.match((await attempt(["curl", "-fsS", ...args], { env })).stderr, /error: 403/);
  }
  await stopCleanly(server);
});

Deno.test("under ntfy's default rate limit, a request still gets through", async () => {
  await using _ntfy = await startNtfy(serverYml.replace(/^visitor-request-limit.*\n/m, ""));
  await using phone = subscribe();
  const place = fleetInOutage();
  await using server = await place.start({ env });
  await server.waitFor(/notify_command for \w+ exited with status 22.*429/, 180_000);
  await approveFrom(phone, place);
  const messages = messagesOn(phone).map(({ message }) => message);
  assert.equal(messages.filter((message) => message.startsWith("vault")).length, 1);
  assert.ok(messages.length < 2 * MACHINES, "the limit was not reached");
  await stopCleanly(server);
});
