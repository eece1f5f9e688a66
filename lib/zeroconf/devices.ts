/**
 * What the kernel knows of an interface besides its addresses. Deno may not read /sys, so one idle
 * shell does it on request.
 */
import { type Conversation, Shell } from "../system/shell.ts";

export type Device = {
  readonly mac: string;
  readonly index: number;
  /** It belongs to a bridge or a bond, which gets all its packets. A VRF's member is not a port. */
  readonly isPort: boolean;
  readonly hasCarrier: boolean;
  /** It can multicast, and is not a tunnel or another point-to-point link. */
  readonly isLan: boolean;
  /** A link keeps its addresses while its switch is off, so only this shows a short outage. */
  readonly carrierGains: number;
};

const IFF_POINTOPOINT = 0x10;
const IFF_MULTICAST = 0x1000;

/** For each line of interface names, it prints a line per interface and then an empty line. */
const SCRIPT = `set -f
while read -r names; do
  for name in $names; do
    at=/sys/class/net/$name port=0 carrier=0 gains=0
    read -r index <"$at/ifindex" || continue
    read -r mac <"$at/address"
    read -r flags <"$at/flags"
    if [ -e "$at/master" ] && read -r kind <"$at/master/uevent" && [ "$kind" != DEVTYPE=vrf ]; then
      port=1
    else
      read -r carrier <"$at/carrier"
      read -r gains <"$at/carrier_up_count"
    fi
    printf '%s\\n' "$name $mac $index $port $carrier $gains $flags"
  done
  echo
done 2>/dev/null`;

function entryOf(line: string): [string, Device] {
  const [name = "", mac = "", index, port, carrier, gains, flags] = line.split(" ");
  return [name, {
    mac,
    index: Number(index),
    isPort: port === "1",
    hasCarrier: carrier === "1",
    isLan: (Number(flags) & (IFF_MULTICAST | IFF_POINTOPOINT)) === IFF_MULTICAST,
    carrierGains: Number(gains),
  }];
}

export class Devices {
  #shell?: Conversation;
  #known: ReadonlyMap<string, Device> = new Map();
  #answered?: () => void;

  /** By interface name. If they cannot be read, they stay as they were. */
  async read(names: readonly string[]): Promise<ReadonlyMap<string, Device>> {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#answered = resolve;
    (this.#shell ??= this.#start()).write(`${names.join(" ")}\n`);
    await promise;
    return this.#known;
  }

  /** Resolves once the shell has ended, so that systemd finds nothing left to kill. */
  async close(): Promise<void> {
    this.#shell?.endInput();
    await this.#shell?.exit.catch(() => {});
  }

  #start(): Conversation {
    const lines: string[] = [];
    const shell = new Shell().converse(SCRIPT, {
      onLine: (line, stream) => {
        if (stream !== "stdout") return;
        if (line !== "") return void lines.push(line);
        this.#known = new Map(lines.splice(0).map(entryOf));
        this.#answered?.();
      },
    });
    shell.exit.catch(() => {}).then(() => {
      this.#shell = undefined;
      this.#answered?.();
    });
    return shell;
  }
}
