/** All that can happen in a simulation, and random histories of it. */
import { OPERATOR } from "./server.ts";
import { Chance, SECOND } from "./time.ts";

const MACHINES = ["m", "n"];
const TIMEOUTS = [20, 20, 40, 130].map((seconds) => seconds * SECOND);
const WAITS = [0, 0.01, 0.3, 2, 6, 14, 14, 25, 25, 50].map((seconds) => seconds * SECOND);
const SPANS = [0.2, 1, 5, 15, 45, 150].map((seconds) => seconds * SECOND);
const DAY = 86_400 * SECOND;

/** An operator's command on the section of `machine`, if the server is there to take it. */
const command = (act) => ({ world, server, machine }) => {
  if (!server.serving) return;
  const { registry, core } = server.process;
  const client = registry.all().find(({ settings }) => settings.host === machine.name);
  if (client) world.oracle.operating(server, client, () => act(registry, client, core));
};

const timeoutCommand = (act) => (step) =>
  command((registry, client) => {
    step.world.oracle.retiming(step.server, client);
    act(registry, client);
  })(step);

/** An edit of the section of `machine`: on `server` or everywhere, and then perhaps a reload. */
const edit = (change) => ({ world, server, machine, everywhere, choice }) => {
  for (const each of everywhere ? world.servers : [server]) {
    const section = each.sections.find(({ host }) => host === machine.name);
    const others = each.sections.filter((other) => other !== section);
    change({ server: each, section, others, machine, choice });
  }
  const reloaded = [[], [server], [server], world.servers][choice % 4];
  for (const each of reloaded) if (each.serving) each.reload();
};

async function restart({ world, server, span, choice }) {
  if (choice % 2) server.crash();
  else await server.stop();
  world.later(span, () => server.start());
}

/** Two servers that lose the same time cannot tell, so one clock at most goes wrong in a history. */
const othersKeepTime = (world, server) =>
  world.servers.every((other) => other === server || other.clockWrongUntil === undefined);

/** Only the servers that it has met can tell that its clock has moved by `error`. */
function restartWithWrongClock({ world, server, span }, error) {
  const hasMet = (other) => other === server || server.factsOnDisk.has(`clock of ${other.name}`);
  if (!server.serving || !world.servers.every(hasMet) || !othersKeepTime(world, server)) return;
  server.crash();
  server.skew += error;
  server.hadWrongClock = true;
  server.clockWrongUntil = world.timeline.now + span;
  // With its clock ahead, it takes its saved sightings for older than they are.
  if (error > 0) {
    for (const each of world.servers) {
      each.clockWrongUntil = server.clockWrongUntil;
    }
  }
  if (error < 0) server.clockSetBackAt = server.clockWrongUntil;
  // The server does not notice a loss of five seconds or less.
  if (error < 0 && span <= 5 * SECOND) server.hiddenTime = (server.hiddenTime ?? 0) + span;
  world.later(span, () => server.start());
}

const disable = ({ lockOuts }, client) => lockOuts.disable(client, OPERATOR);
const enable = ({ lockOuts }, client) => lockOuts.enable(client, OPERATOR);

/** Each takes the world, and the server, machine, span and choice that were drawn for it. */
export const STEPS = {
  wait() {},

  disable: command(disable),
  enable: command(enable),
  disableAndEnableOften: command((registry, client) => {
    for (let turn = 0; turn < 70; turn++) {
      disable(registry, client);
      enable(registry, client);
    }
  }),
  remove: command((registry, client) => registry.remove(client, OPERATOR)),
  check: command((_, client, { scheduler }) => scheduler.checkNow(client)),
  lengthenTimeout: timeoutCommand((_, client) => client.change({ timeout: 8 * DAY }, OPERATOR)),
  unsetTimeout: timeoutCommand((registry, client) => registry.unset(client, ["timeout"], OPERATOR)),
  forget({ world, server, machine }) {
    if (!server.serving) return;
    const forget = () => server.process.core.loader.forget(machine.name, OPERATOR);
    world.oracle.operating(server, undefined, forget);
  },

  reload: ({ server }) => server.serving && server.reload(),
  editEnabled: edit(({ section }) => section && (section.enabled = section.enabled === false)),
  editTimeout: edit(({ section, choice }) => section && (section.timeout = TIMEOUTS[choice % 4])),
  rename: edit(({ section }) => section && (section.name += "x")),
  rekey: edit(({ section, machine, choice }) => {
    if (section) machine.key = section.key = machine.name + choice % 2;
  }),
  dropOrRestoreSection: edit(({ server, section, others, machine: { name, key } }) => {
    server.sections = section ? others : [...others, { ...server.usual, name, host: name, key }];
  }),
  giveKeyToOtherSection: edit(({ others, machine }) => others[0] && (others[0].key = machine.key)),

  restart,
  restartQuickly: (step) => restart({ ...step, span: 200 }),
  /** Its host has no clock that runs while it is off. */
  restartWithStoppedClock: (step) => restartWithWrongClock(step, -step.span),
  restartWithClockAhead: (step) => restartWithWrongClock(step, step.span),
  restartOften(step) {
    for (let turn = 0; turn < 8; turn++) {
      step.world.later(turn * 18 * SECOND, () => restart({ ...step, span: 200 }));
    }
  },
  crashWhileWriting({ world, server, span }) {
    server.disk.onAppend = () => {
      server.disk.onAppend = undefined;
      server.crash();
      world.later(span, () => server.start());
    };
  },
  powerCut({ world, span, choice }) {
    world.etcd.up = false;
    world.later(span + [0, 0, 60 * SECOND][choice % 3], () => world.etcd.up = true);
    for (const [at, server] of world.servers.entries()) {
      if (!server.process) continue;
      server.crash();
      world.later(span + (choice >> at + 2 & 1) * 10 * SECOND, () => server.start());
    }
    for (const machine of Object.values(world.machines)) {
      if (!machine.stolen) machine.reboot(span + (choice >> 5 & 1) * 8 * SECOND);
    }
  },
  /** A suspend is the same to the server, since its clock goes on in both. */
  pause({ world, server, span }) {
    if (server.serving) server.process.clock.pausedUntil = world.timeline.now + span;
  },
  /** Its virtual machine is paused, and its clocks with it. Only servers that go on running can tell. */
  freeze({ world, server, span }) {
    const { knowledge } = world.oracle;
    const others = world.servers.filter((other) => other !== server);
    const hasMet = (other) => server.facts.has(`clock of ${other.name}`);
    const isWatched = others.length > 0 && others.every(hasMet) &&
      world.servers.every((each) => knowledge.isSettled(each));
    if (!isWatched || !othersKeepTime(world, server)) return;
    const runs = others.map(({ process }) => process);
    server.process.clock.freeze(span);
    server.wasFrozen = server.hadWrongClock = true;
    server.clockSetBackAt = server.clockWrongUntil = world.timeline.now + span;
    // No server notices a loss of five seconds or less, and the sightings that it tells are that late.
    if (span <= 5 * SECOND) {
      for (const each of world.servers) each.hiddenTime = (each.hiddenTime ?? 0) + span;
    } else server.thawedAt = world.timeline.now + span;
    world.later(span, () => {
      const isSameRun = (other, at) => other.process === runs[at] && knowledge.isSettled(other);
      if (!server.cut && others.every(isSameRun)) return;
      server.hiddenTime = (server.hiddenTime ?? 0) + span;
      for (const each of world.servers) each.clockWrongUntil = world.timeline.now + span;
    });
  },
  stepClock({ world, server, choice }) {
    if (!server.serving) return;
    server.steppedAt = world.timeline.now;
    server.skew += [-DAY, -5 * SECOND, 5 * SECOND, DAY][choice % 4];
  },
  limitProcesses({ world, server }) {
    Object.assign(server, { canSpawn: !server.canSpawn, limitedAt: world.timeline.now });
  },
  spoilDisk({ server: { disk }, choice }) {
    disk.condition = disk.condition === "ok" ? ["full", "read-only"][choice % 2] : "ok";
  },
  backUp: ({ world, server }) => server.backup = world.oracle.backUp(server),
  /** With no backup, it starts with nothing. */
  restoreBackup({ world, server, span }) {
    server.crash();
    world.oracle.restore(server, server.backup);
    world.later(span, () => server.start());
  },
  async join({ server }) {
    if (server.clustered && server.process) return;
    await server.stop();
    server.clustered = true;
    await server.start();
  },

  cutOrHeal({ world, server }) {
    server.cut = !server.cut;
    world.oracle.disconnected(server);
  },
  stopOrStartEtcd({ world }) {
    world.etcd.up = !world.etcd.up;
    world.oracle.disconnected();
  },
  restoreEtcd({ world, choice }) {
    world.etcd.restore(Math.floor(world.etcd.changes.length * (choice % 4) / 4));
    world.oracle.disconnected();
  },
  spoilEtcd({ world: { etcd }, choice }) {
    const keys = [...etcd.keys.keys()];
    const value = [undefined, "{}", '{"locks":7}'][choice % 3];
    if (keys.length > 0) etcd.put(keys[choice % keys.length], value);
  },
  loseOrGainSight({ server, machine: { name } }) {
    const others = server.sees.filter((other) => other !== name);
    server.sees = others.length < server.sees.length ? others : [...others, name];
  },

  reboot: ({ machine, span }) => machine.stolen || machine.reboot(Math.min(span, 15 * SECOND)),
  steal({ machine, choice }) {
    Object.assign(machine, { stolen: true, impostor: choice % 3 === 0 });
    machine.become("off");
  },
  thiefAsks: ({ world, server, machine }) => world.ask(server, machine.key),
  copyKeepsAsking({ world, server, machine }) {
    for (let turn = 0; turn < 12; turn++) {
      world.later(turn * SECOND, () => world.ask(server, machine.key));
    }
  },
  disturbSshd({ machine, choice }) {
    machine.sshd = ["answering", "stalling", "penalising"][choice % 3];
  },
  /** It is on the network again, in whoever's hands. */
  bringBack({ machine }) {
    Object.assign(machine, { stolen: false, impostor: false });
    machine.become("up");
  },
};

const OF_A_CLUSTER = ["join", "cutOrHeal", "stopOrStartEtcd", "restoreEtcd", "spoilEtcd"];

/**
 * Steps that bear on each other. A history draws from two or three of these groups, since with all
 * steps at once it would seldom take the same few in a row.
 */
const THEMES = [
  ["disable", "enable", "editEnabled", "editEnabled", "reload", "restart"],
  ["disable", "enable", "disableAndEnableOften", "backUp", "restoreBackup", "cutOrHeal"],
  ["disable", "crashWhileWriting", "spoilDisk", "restart", "pause"],
  ["steal", "thiefAsks", "bringBack", "join", "restoreBackup", "check"],
  ["steal", "bringBack", "restartWithStoppedClock", "wait"],
  ["steal", "bringBack", "freeze", "wait"],
  ["cutOrHeal", "restartWithClockAhead", "loseOrGainSight", "wait"],
  ["steal", "spoilDisk", "restartOften", "restart"],
  ["steal", "dropOrRestoreSection", "giveKeyToOtherSection", "wait"],
  ["rename", "rekey", "remove", "forget", "disable", "dropOrRestoreSection", "editTimeout"],
  ["powerCut", "powerCut", "reboot", "restart", "wait"],
  ["cutOrHeal", "cutOrHeal", "restartQuickly", "loseOrGainSight", "wait"],
  ["stopOrStartEtcd", "restoreEtcd", "spoilEtcd", "reboot", "pause", "stepClock"],
  ["limitProcesses", "reboot", "pause", "wait"],
  ["lengthenTimeout", "thiefAsks", "unsetTimeout", "reboot"],
  ["copyKeepsAsking", "copyKeepsAsking", "disturbSshd", "reboot", "restartQuickly"],
];

export function randomHistory(seed) {
  const chance = new Chance(seed);
  const names = ["a", "b", "c"].slice(0, chance.oneOf([1, 1, 2, 2, 3]));
  const [sameTimeouts, timeout] = [chance.happens(0.6), chance.oneOf(TIMEOUTS)];
  const servers = names.map((name, at) => {
    const usual = {
      timeout: sameTimeouts ? timeout : chance.oneOf(TIMEOUTS),
      interval: chance.oneOf([4, 4, 4, 9, 9, 15]) * SECOND,
    };
    return {
      name,
      usual,
      sections: MACHINES.map((name) => ({ ...usual, name, host: name, key: name })),
      sees: at === 0 || chance.happens(0.5) ? MACHINES : [],
      clustered: names.length > 1 && chance.happens(0.85),
      required: chance.happens(0.15),
      skew: chance.oneOf([0, 0, 3 * SECOND, -400 * DAY, 400 * DAY]),
      late: at > 0 && chance.happens(0.15),
    };
  });
  const kinds = Array.from({ length: chance.oneOf([1, 1, 2, 2, 3]) }, () => chance.oneOf(THEMES))
    .flat().filter((kind) => names.length > 1 || !OF_A_CLUSTER.includes(kind));
  const steps = Array.from({ length: 6 + chance.below(14) }, () => ({
    kind: chance.oneOf(kinds),
    server: chance.oneOf(names),
    machine: chance.oneOf(["m", "m", "m", "n"]),
    everywhere: chance.happens(0.5),
    span: chance.oneOf(SPANS),
    choice: chance.below(192),
    wait: chance.oneOf(WAITS),
  }));
  const machines = MACHINES.map((name) => {
    const guarded = chance.happens(kinds.includes("disturbSshd") ? 0.8 : 0.1);
    return { name, guarded, ssh: guarded || chance.happens(0.4), proxy: chance.happens(0.4) };
  });
  return { seed, servers, machines, steps };
}
