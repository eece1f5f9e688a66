/** Three servers around three members of etcd, all on this machine. It needs `ensureEtcd`. */
import { Api, socketTransport } from "../../lib/control/client.ts";
import { startEtcd } from "../support/etcd.ts";
import { sleep, until } from "../support/process.ts";
import { figure, losses, median, quantile, repeated, sum } from "./figures.ts";
import { SERVERS, start } from "./subject.ts";

const NAMES = ["ash", "birch", "cedar"];
const SAMPLES = 6;

async function serverOf(name, enrolled, joining = "") {
  const socket = `/run/control-${name}`;
  const kind = { ...SERVERS.Ours, server: `control_socket = ${socket}\n${joining}` };
  const server = await start(kind, enrolled);
  return Object.assign(server, { api: new Api(socketTransport(socket)) });
}

/** How many times each server has written its bulletin, and how many writes etcd has had. */
async function writesTo(etcd) {
  const listing = await etcd.ctl("get", "--prefix", "--keys-only", "-wjson", "/mandos/servers/");
  const { header, kvs } = JSON.parse(listing);
  return { at: performance.now(), all: header.revision, each: kvs.map(({ version }) => version) };
}

/** From the operator's request on one server until both others have locked the client out. */
async function spreading([first, ...others], client) {
  const ended = new AbortController();
  const streams = others.map(({ api }) => api.events([], ended.signal));
  await Promise.all(streams.map((stream) => stream.next()));
  const heard = async (stream) => {
    while (!(await stream.next()).value.some((news) => news.event === "disabled"));
    return performance.now();
  };
  const began = performance.now();
  const [, ...times] = await Promise.all([
    first.api.call("disable", { subject: client }),
    ...streams.map(heard),
  ]);
  ended.abort();
  return Math.max(...times) - began;
}

/** The servers take turns, so that both meet the same machine. */
async function unlocking(servers, enrolled) {
  const machines = Math.floor(enrolled / 2);
  const rounds = await repeated(
    5,
    () => repeated(servers.length, (at) => servers[at].load({ unlocks: 100, pause: 5, machines })),
  );
  return servers.map((_, at) => {
    const loads = rounds.map((round) => round[at]);
    const times = loads.flatMap(({ times }) => times);
    return [0.5, 0.99].map((share) => figure(quantile(times, share), "ms")).join(", ") +
      losses({ lost: sum(loads.map(({ lost }) => lost)) });
  });
}

/** Gives [label, text] pairs. */
export async function cluster({ enrolled = 10_000, restSeconds = 150 } = {}) {
  await using stack = new AsyncDisposableStack();
  const hosts = NAMES.map((name, at) => ({ name, address: `127.0.0.${11 + at}` }));
  const etcd = stack.use(await startEtcd(hosts));
  const servers = await repeated(NAMES.length, async (at) => {
    const joining = `etcd_endpoints = ${etcd.urls}\netcd_server_name = ${NAMES[at]}\n`;
    return stack.use(await serverOf(NAMES[at], enrolled, joining));
  });
  const [first] = servers;
  const alone = stack.use(await serverOf("alone", enrolled));
  const inTouch = async ({ api }) => (await api.status()).cluster.in_touch;
  for (const server of servers) await until("etcd", () => inTouch(server));

  const [counts, sizes] = [[await writesTo(etcd)], []];
  const cpuBefore = [first.cpu(), alone.cpu()];
  await repeated(SAMPLES, async () => {
    await sleep(1000 * restSeconds / SAMPLES);
    counts.push(await writesTo(etcd));
    sizes.push((await etcd.status()).dbSize / 2 ** 20);
  });
  const rates = counts.slice(1).map(({ at, all, each }, index) => {
    const before = counts[index];
    const bulletins = each.map((count, server) => count - before.each[server]);
    // Any other write is charged to the busiest server.
    const most = Math.max(...bulletins) + all - before.all - sum(bulletins);
    return 1000 * most / (at - before.at);
  });
  const rested = counts.at(-1).at - counts[0].at;
  const cost = [first, alone].map((server, at) =>
    `${figure((server.cpu() - cpuBefore[at]) / rested, "cores")}, ${figure(server.memory(), "MiB")}`
  );

  const spread = await repeated(20, (at) => spreading(servers, `m${enrolled - 1 - at}`));
  const [joined, single] = await unlocking([first, alone], enrolled);
  await etcd.kill();
  await until("being out of touch", async () => !await inTouch(first));
  const [away] = await unlocking([first], enrolled);
  return [
    [
      `${figure(enrolled)} on three servers: a lock-out spreads in (median, slowest of 20)`,
      `${figure(median(spread), "ms")}, ${figure(Math.max(...spread), "ms")}`,
    ],
    [
      `The same: the busiest server's writes a second, each ${
        restSeconds / SAMPLES
      } s from the start`,
      rates.map((rate) => rate.toFixed(1)).join(" "),
    ],
    ["The same: etcd's size meanwhile", `${sizes.map((size) => size.toFixed(1)).join(" ")} MiB`],
    ["The same: CPU and memory of a server", `${cost[0]}; alone ${cost[1]}`],
    ["The same: half, and 99%, of unlocks within", `${joined}; alone ${single}; etcd down ${away}`],
  ];
}
