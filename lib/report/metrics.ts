/** Counts events, and writes them and the fleet's state in Prometheus's text format. */
import { SECOND } from "../base/time.ts";
import { VERSION } from "../base/version.ts";
import type { Client } from "../clients/client.ts";
import { FAILURES, type FleetEvent } from "../clients/events.ts";
import { type Imposture, isImposture, REFUSALS } from "../clients/history.ts";
import type { Registry } from "../clients/registry.ts";
import { isTimeOut } from "../clients/locks.ts";

/** Figures that other parts of the server keep. */
export type Readings = {
  readonly connections: number;
  readonly checkersRunning: number;
  readonly checkersQueued: number;
  readonly failedStateWrites: number;
  readonly stateSaved: boolean;
  readonly notificationsDropped: number;
  readonly notificationsFailed: number;
  readonly skippedFiles: number;
  readonly rememberedLockOuts: number;
  /** Whether its checks are the SSH proof. */
  proves(client: Client): boolean;
  readonly cluster?: {
    readonly inTouch: boolean;
    readonly unshared: number;
    readonly historyBytes?: number;
    readonly servers: readonly { readonly sameConfig: boolean }[];
  };
};

/** What follows a family's name in one line: any suffix and labels, then the value. */
type Sample = readonly [string, number];

const HANDSHAKE_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, Infinity];

/** Clients in one piece of text. Larger pieces survive minor collections, and force major ones. */
const PIECE = 500;

function label(name: string, value: string): string {
  return `{${name}="${value.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n")}"}`;
}

function family(name: string, type: string, help: string, samples: Iterable<Sample>): string {
  return `# HELP mandos_${name} ${help}\n# TYPE mandos_${name} ${type}\n${lines(name, samples)}`;
}

function lines(name: string, samples: Iterable<Sample>): string {
  let text = "";
  for (const [labels, value] of samples) text += `mandos_${name}${labels} ${value}\n`;
  return text;
}

function* perClient(
  clients: readonly Client[],
  name: string,
  help: string,
  read: (client: Client) => number | undefined,
): Generator<string> {
  yield family(`client_${name}`, "gauge", help, []);
  for (let at = 0; at < clients.length; at += PIECE) {
    const samples = clients.slice(at, at + PIECE).flatMap((client): Sample[] => {
      const value = read(client);
      return value === undefined ? [] : [[label("client", client.name), value]];
    });
    yield lines(`client_${name}`, samples);
  }
}

/** A counter whose label takes only values fixed here, so that a peer can never choose one. */
class Tally<Key extends string> {
  readonly #counts: Map<Key, number>;

  constructor(readonly labelName: string, keys: readonly Key[]) {
    this.#counts = new Map(keys.map((key) => [key, 0]));
  }

  add(key: Key): void {
    this.#counts.set(key, this.#counts.get(key)! + 1);
  }

  samples(): Sample[] {
    return [...this.#counts].map(([key, count]) => [label(this.labelName, key), count]);
  }
}

export class Metrics {
  #unlocks = 0;
  #handshakeSeconds = 0;
  readonly #handshakes: number[] = HANDSHAKE_BUCKETS.map(() => 0);
  readonly #refusals = new Tally("reason", [...REFUSALS, "unknown_key"]);
  readonly #failures = new Tally("reason", FAILURES);
  readonly #checks = new Tally("result", ["success", "failure", "error"]);
  readonly #impostors = new Tally<Imposture>("finding", ["another_key", "false_signature"]);

  follow(event: FleetEvent): void {
    switch (event.type) {
      case "unlocked":
        return void this.#unlocks++;
      case "rejected":
        return this.#refusals.add(event.reason);
      case "unknown_key":
        return this.#refusals.add(event.type);
      case "impostor":
        return this.#impostors.add(event.finding);
      case "failed":
        return this.#failures.add(event.failure);
      case "check_finished": {
        const { status } = event.result;
        return this.#checks.add(status === 0 ? "success" : status > 0 ? "failure" : "error");
      }
      case "proved": {
        const seconds = event.handshakeMs / SECOND;
        this.#handshakeSeconds += seconds;
        HANDSHAKE_BUCKETS.forEach((limit, index) => seconds <= limit && this.#handshakes[index]!++);
      }
    }
  }

  /** In pieces, so that the caller can let unlocks in between. */
  *render(registry: Registry, readings: Readings): Generator<string> {
    const clients = registry.all();
    const gauge = (name: string, help: string, value: number): string =>
      family(name, "gauge", help, [["", value]]);
    const counter = (name: string, help: string, value: number | Tally<string>): string =>
      family(
        `${name}_total`,
        "counter",
        help,
        typeof value === "number" ? [["", value]] : value.samples(),
      );

    yield* perClient(
      clients,
      "enabled",
      "1 if the client may be unlocked.",
      (client) => Number(client.enabled),
    );
    yield* perClient(
      clients,
      "timed_out",
      "1 if the client is locked out and nobody asked for that.",
      ({ lockOut }) => Number(lockOut !== undefined && isTimeOut(lockOut)),
    );
    yield* perClient(
      clients,
      "expiring",
      "1 if the client's checks are failing and half its timeout has gone.",
      ({ warned }) => Number(warned),
    );
    yield* perClient(
      clients,
      "expiry_timestamp_seconds",
      "When an enabled client is locked out unless a check succeeds.",
      ({ expires }) => expires && expires / SECOND,
    );
    yield* perClient(
      clients,
      "impostor",
      "1 if the client's last check met another key or a false signature. Absent otherwise.",
      ({ history }) => isImposture(history.lastCheck?.finding) ? 1 : undefined,
    );
    const { cluster } = readings;
    yield [
      family("build_info", "gauge", "The server's version.", [[label("version", VERSION), 1]]),
      counter("unlocks", "Secrets sent.", this.#unlocks),
      counter("refusals", "Peers that proved a key and got no secret.", this.#refusals),
      counter("connection_failures", "Connections that broke off or were dropped.", this.#failures),
      counter("checks", "Checkers that have ended.", this.#checks),
      counter(
        "impostors",
        "SSH proofs that met another key or a false signature.",
        this.#impostors,
      ),
      gauge(
        "clients_unproven",
        "Enabled clients whose checks an impostor could pass.",
        clients.filter((client) => client.enabled && !readings.proves(client)).length,
      ),
      gauge(
        "config_files_skipped",
        "Files of clients.d that could not be read.",
        readings.skippedFiles,
      ),
      gauge(
        "remembered_lockouts",
        "Lock-outs of sections and keys that are gone.",
        readings.rememberedLockOuts,
      ),
      family("handshake_duration_seconds", "histogram", "Time from version line to proved key.", [
        ...HANDSHAKE_BUCKETS.map((limit, index): Sample => [
          `_bucket${label("le", limit === Infinity ? "+Inf" : String(limit))}`,
          this.#handshakes[index]!,
        ]),
        ["_sum", this.#handshakeSeconds],
        ["_count", this.#handshakes.at(-1)!],
      ]),
      gauge(
        "pending_approvals",
        "Clients that wait for approval.",
        clients.filter((client) => registry.approvals.isPending(client)).length,
      ),
      gauge("connections", "Open connections that do not wait for approval.", readings.connections),
      gauge("checkers_running", "Checkers running.", readings.checkersRunning),
      gauge("checkers_queued", "Checks that are due and wait for a slot.", readings.checkersQueued),
      gauge("state_saved", "0 while the state cannot be written.", Number(readings.stateSaved)),
      counter(
        "state_write_failures",
        "Failed attempts to save the state.",
        readings.failedStateWrites,
      ),
      counter(
        "notifications_dropped",
        "Events lost to a full queue.",
        readings.notificationsDropped,
      ),
      counter(
        "notification_failures",
        "Failed runs of notify_command.",
        readings.notificationsFailed,
      ),
    ].join("");
    if (cluster === undefined) return;
    yield [
      gauge(
        "cluster_in_touch",
        "0 while the server is out of touch with etcd.",
        Number(cluster.inTouch),
      ),
      gauge("cluster_unshared_changes", "Changes that etcd does not have yet.", cluster.unshared),
      gauge("cluster_servers", "Servers that etcd knows of.", cluster.servers.length),
      gauge(
        "cluster_servers_differing",
        "Servers that have other clients than this one.",
        cluster.servers.filter(({ sameConfig }) => !sameConfig).length,
      ),
      family(
        "cluster_history_bytes",
        "gauge",
        "An estimate of the servers' writes that etcd has not compacted.",
        cluster.historyBytes === undefined ? [] : [["", cluster.historyBytes]],
      ),
    ].join("");
  }
}
