/** Plays random histories until one breaks a promise, and then makes that one as short as it can. */
import { Oracle } from "./oracle.ts";
import { randomHistory, STEPS } from "./steps.ts";
import { Chance, SECOND } from "./time.ts";
import { withChance, World } from "./world.ts";

/** Resolves to the world as the history left it. Its `failure` says what went wrong, if anything. */
export function play(history) {
  return withChance(new Chance(history.seed + 1), async () => {
    const world = new World(history);
    const oracle = world.oracle = new Oracle(world);
    try {
      for (const server of world.servers) if (!server.late) world.later(0, () => server.start());
      await world.run(22 * SECOND);
      for (const { kind, wait, ...step } of history.steps) {
        const server = world.servers.find(({ name }) => name === step.server);
        const machine = world.machines[step.machine];
        world.later(0, () => STEPS[kind]({ ...step, world, server, machine }));
        await world.run(0);
        oracle.look();
        await world.run(wait);
      }
      await world.run(15 * SECOND);
    } catch (error) {
      world.fail(error);
    }
    return world;
  });
}

function* simpler(history) {
  const { steps, servers } = history;
  for (let at = steps.length; at-- > 0;) yield { ...history, steps: steps.toSpliced(at, 1) };
  for (const [at, step] of steps.entries()) {
    if (step.kind !== "wait") {
      yield { ...history, steps: steps.with(at, { ...step, kind: "wait" }) };
    }
  }
  for (const [at, { name }] of servers.entries()) {
    if (servers.length === 1 || steps.some(({ server }) => server === name)) continue;
    yield { ...history, servers: servers.toSpliced(at, 1) };
  }
}

async function shrunk(history, failure) {
  for (const candidate of simpler(history)) {
    const world = await play(candidate);
    if (world.failure) return await shrunk(candidate, world.failure);
  }
  return { history, failure };
}

function described({ history: { seed, servers, machines, steps }, failure }) {
  const seconds = (span) => `${span / SECOND} s`;
  const flags = (things) => Object.keys(things).filter((name) => things[name]).join(", ");
  return [
    `Seed ${seed}, after ${seconds(failure.at)}: ${failure.error.message}`,
    ...servers.map(({ name, usual, sees, clustered, required, late, skew }) =>
      `  server ${name}: timeout ${seconds(usual.timeout)}, interval ${seconds(usual.interval)}, ` +
      `clock ${seconds(skew)} ahead, ${flags({ clustered, required, late, blind: !sees.length })}`
    ),
    ...machines.filter(({ ssh }) => ssh).map(({ name, guarded, proxy }) =>
      `  machine ${name}: ${flags({ "SSH proof": true, refuse_while_up: guarded, proxy })}`
    ),
    ...steps.map(({ kind, server, machine, everywhere, span, choice, wait }) =>
      (kind === "wait" ? "  " : `  ${kind} (server ${server}${everywhere ? " or all" : ""}, ` +
        `machine ${machine}, span ${seconds(span)}, choice ${choice}), then `) +
      `wait ${seconds(wait)}`
    ),
    ...failure.error.name === "AssertionError" ? [] : [failure.error.stack],
  ].join("\n");
}

/**
 * Plays the histories of the seeds from `first` on, while `goOn(played)` holds. Resolves to how
 * many were played, what they put to the test, and a `report` if one broke a promise.
 */
export async function search(first, goOn) {
  const tested = {};
  let [played, simulated] = [0, 0];
  while (goOn(played)) {
    const history = randomHistory(first + played++);
    const { failure, oracle, timeline } = await play(history);
    if (failure) return { played, report: described(await shrunk(history, failure)) };
    simulated += timeline.now;
    for (const [name, count] of Object.entries(oracle.tested)) {
      tested[name] = (tested[name] ?? 0) + count;
    }
  }
  return { played, hours: Math.round(simulated / 3_600_000), tested };
}
