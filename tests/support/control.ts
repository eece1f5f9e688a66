/** Driving and watching a server from outside. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { MANDOS, STOCK_CTL } from "./peers.ts";
import { attempt, exists, Process, run, until } from "./process.ts";

export const OUR_CTL = [MANDOS, "ctl"];
export const ctl = (...args) => run([...OUR_CTL, ...args]);
export const stockCtl = (...args) => run([...STOCK_CTL, ...args]);

/** Each client's properties, by name. */
export const dump = async () => JSON.parse(await ctl("--dump-json"));

export const untilClient = (name, property, value) =>
  until(
    `${name}'s ${property} to be ${value}`,
    async () => (await dump())[name]?.[property] === value,
  );

export function busSend(
  path,
  member,
  args = [],
  options = {},
  destination = "se.recompile.Mandos",
) {
  return attempt([
    "dbus-send",
    "--system",
    "--print-reply",
    `--dest=${destination}`,
    path,
    member,
    ...args,
  ], options);
}

/** Runs Python with `bus` connected, and returns what it prints as JSON. */
export async function python(program) {
  return JSON.parse(
    await run(["/usr/bin/python3", "-c", `import dbus, json\nbus = dbus.SystemBus()\n${program}`]),
  );
}

export function auditOf({ statedir }) {
  const path = join(statedir, "audit.jsonl");
  const text = exists(path) ? Deno.readTextFileSync(path) : ""; // The first entry makes it.
  return (text.match(/.+/g) ?? []).map((line) => JSON.parse(line));
}

export const processes = async (pattern) =>
  (await attempt(["pgrep", "-f", pattern])).stdout.split("\n").filter(Boolean);

export function statusOf(pid, field) {
  return Deno.readTextFileSync(`/proc/${pid}/status`).match(
    new RegExp(`^${field}:\\s*?(.*)$`, "m"),
  )[1].trim();
}

/** Stops a server, which must go cleanly and must have had no fault of its own. */
export async function stopCleanly(server, signal) {
  assert.equal((await server.stop(signal)).code, 0, server.output);
  assert.doesNotMatch(server.output, /Internal error/);
}

/** Debian's client gets its password. */
export async function assertBoots(machine, ...where) {
  await using client = machine.boot(...where);
  await until(() => `the client to end:\n${client.output}`, () => client.status);
  assert.equal(client.stdout, machine.password);
}

let terminals = 0;

/** A program in a terminal of its own, under tmux. */
export async function terminal(command, columns = 100, rows = 30) {
  const tmux = (...args) =>
    run(["tmux", "-u", "-S", socket, "-f", "/dev/null", ...args], { env: { LANG: "C.UTF-8" } });
  const socket = `/run/tmux-${terminals++}`;
  const server = new Process(["tmux", "-u", "-D", "-S", socket, "-f", "/dev/null"], {
    env: { LANG: "C.UTF-8", SHELL: "/bin/sh" },
  });
  await until(
    "tmux",
    async () => (await attempt(["tmux", "-N", "-S", socket, "list-sessions"])).code === 0,
  );
  await tmux("new-session", "-d", "-x", `${columns}`, "-y", `${rows}`, command);
  let screen = "";
  return {
    tmux,
    press: (...keys) => tmux("send-keys", "--", ...keys),
    shows: (pattern) =>
      until(
        () => `${pattern} on:\n${screen}`,
        async () => pattern.test(screen = await tmux("capture-pane", "-p")) && screen,
      ),
    [Symbol.asyncDispose]: () => server.stop(),
  };
}

export const CONTROL_SOCKET = "/run/mandos/control";

/** One request with curl. `args` are more of its arguments, and `as` is a uid and gid. */
export async function curl(method, path, { socket = CONTROL_SOCKET, json, args = [], as } = {}) {
  const { code, stdout } = await attempt([
    ...["curl", "-q", "-s", "--noproxy", "*", "--path-as-is", "--unix-socket", socket],
    ...["-X", method, "-w", "\n%{http_code}", ...args],
    ...json === undefined ? [] : ["--data-binary", JSON.stringify(json)],
    `http://mandos${path}`,
  ], as);
  const [, text, status] = stdout.match(/^([^]*)\n(\d+)$/);
  return { code, status: Number(status), body: text === "" ? undefined : JSON.parse(text) };
}
