/** Debian's nginx, unpacked into the cache. Installing it would open port 80 on this machine. */
import { join } from "node:path";
import { CACHE, ensurePackages } from "../../packaging/tools.ts";
import { unpack } from "./peers.ts";
import { exists, Process, run, until } from "./process.ts";

const NGINX = join(CACHE, "nginx");

/** It needs the network. */
export async function ensureNginx() {
  await ensurePackages(["libpcre2-8-0", "libssl3"]);
  await unpack(NGINX, ["nginx", "nginx-common"]);
}

/** Gives the sandbox an /etc that a test may write in, for as long as the sandbox lasts. */
export async function privateEtc() {
  if (!Deno.env.has("MANDOS_TEST_SANDBOX")) throw new Error("A private /etc needs the sandbox");
  const overlay = `mkdir /run/etc /run/etc-work; cp /etc/passwd /etc/group /run/etc
    echo 127.0.0.1 localhost >/run/etc/hosts
    mount -t overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/etc-work overlay /etc`;
  await run(["sh", "-ec", overlay]);
}

/** Starts it with Debian's own nginx.conf, and `site` as its one site. Call `privateEtc` first. */
export async function startNginx(site) {
  if (!exists("/run/etc")) throw new Error("nginx needs a private /etc");
  const prepare = `mkdir -p /etc/nginx; mount -t tmpfs tmpfs /etc/nginx; cp -a "$0/etc/nginx" /etc
    for path in /var/log /var/lib; do mount -t tmpfs tmpfs $path; mkdir $path/nginx; done`;
  await run(["sh", "-ec", prepare, NGINX]);
  Deno.writeTextFileSync("/etc/nginx/sites-enabled/mandos", site);
  const nginx = new Process([join(NGINX, "usr/sbin/nginx"), "-g", "daemon off;"]);
  await until("nginx", () => {
    if (nginx.status) throw new Error(`nginx ended:\n${nginx.output}`);
    return exists("/run/nginx.pid");
  });
  // Its workers would outlive a SIGKILL.
  return { [Symbol.asyncDispose]: () => nginx.stop() };
}
