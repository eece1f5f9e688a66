/** The benchmark proper, which runs inside the sandbox and prints a Markdown table. */
import { cluster } from "./cluster.ts";
import { figure } from "./figures.ts";
import * as proof from "./proof.ts";
import { processorTime, SERVERS } from "./subject.ts";
import * as unlocks from "./unlocks.ts";
import * as upkeep from "./upkeep.ts";

/** Each server is measured while it runs alone. */
const oneByOne = (measure) => async (kinds) => {
  const columns = [];
  for (const kind of kinds) columns.push(await measure(kind));
  return columns;
};

const [PYTHON, RELEASED, OURS, ALL_ON, SOURCE] = Object.keys(SERVERS);

/** Each gives rows by label, for each of its servers. */
const SCENARIOS = {
  rate: [unlocks.rate, PYTHON, RELEASED, OURS, ALL_ON],
  idle: [oneByOne(unlocks.idle), PYTHON, RELEASED, OURS, ALL_ON],
  sizes: [oneByOne(unlocks.sizes), PYTHON, RELEASED, OURS, SOURCE],
  listing: [oneByOne(unlocks.listing), PYTHON, RELEASED, OURS],
  storm: [oneByOne(unlocks.storm), RELEASED, OURS, ALL_ON, SOURCE],
  stalled: [oneByOne(unlocks.stalled), RELEASED, OURS],
  fping: [oneByOne(upkeep.fping), RELEASED, OURS, SOURCE],
  unchecked: [oneByOne(upkeep.unchecked), OURS],
  shell: [oneByOne(upkeep.shell), RELEASED, OURS, SOURCE],
  "busy-shell": [oneByOne(upkeep.busyShell), RELEASED, OURS],
  changes: [oneByOne(upkeep.changes), RELEASED, OURS, SOURCE],
  takeover: [oneByOne(upkeep.takeover), RELEASED, OURS],
  large: [oneByOne(upkeep.large), RELEASED, OURS],
  soak: [oneByOne(upkeep.largeSoak), OURS],
  proof: [oneByOne(proof.cost), RELEASED, OURS],
  "proof-soak": [oneByOne(proof.largeSoak), OURS],
  cluster: [async () => [Object.fromEntries(await cluster())], OURS],
};

const names = Deno.args.filter((arg) => !arg.startsWith("--"));
const unknown = names.find((name) => !Object.hasOwn(SCENARIOS, name));
if (unknown) {
  throw new Error(`There is no scenario "${unknown}", only ${Object.keys(SCENARIOS).join(", ")}`);
}
const chosen = Deno.args.includes("--ours")
  ? [OURS]
  : Deno.args.includes("--compare")
  ? [RELEASED, OURS]
  : undefined;
const line = (cells) => console.log(`| ${cells.join(" | ")} |`);
line(["Work", ...Object.keys(SERVERS)]);
line(Array(Object.keys(SERVERS).length + 1).fill("---"));
for (const name of names.length > 0 ? names : Object.keys(SCENARIOS)) {
  const [measure, ...all] = SCENARIOS[name];
  const servers = chosen ?? all;
  const before = processorTime();
  const columns = await measure(servers.map((server) => SERVERS[server]));
  for (const label of Object.keys(columns.at(-1))) {
    line([
      label,
      ...Object.keys(SERVERS).map((server) => columns[servers.indexOf(server)]?.[label] ?? ""),
    ]);
  }
  const after = processorTime();
  const stolen = (after.stolen - before.stolen) / (after.total - before.total);
  if (stolen >= 0.01) {
    console.error(`Other guests took ${figure(100 * stolen)}% of the processors during "${name}".`);
  }
}
