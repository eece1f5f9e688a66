/** Limits how fast a link's packets are read, so that a flood cannot hold up unlocks. */
import type { Clock } from "../base/clock.ts";

/** Milliseconds. */
export const WINDOW = 100;
/** 100 ordinary packets, or 5 of the largest. The kernel drops what is not read. */
export const BYTES_PER_WINDOW = 40_000;
/** Each packet counts for this many bytes more than its size. */
export const PACKET_OVERHEAD = 350;

/** `receive` handles one packet and returns its size. This ends only when `receive` throws. */
export async function receiveLimited(
  clock: Clock,
  receive: () => Promise<number>,
  flooded: () => void,
): Promise<never> {
  for (;;) {
    const end = clock.now() + WINDOW;
    for (let used = 0; used < BYTES_PER_WINDOW;) used += PACKET_OVERHEAD + await receive();
    if (clock.now() < end) flooded();
    await new Promise<void>((resolve) => clock.at(end, resolve));
  }
}
