/** Reads a link's packets no faster than leaves the server free. The kernel drops the rest. */
import type { Clock } from "../base/clock.ts";

/** Milliseconds. */
export const TURN = 100;
/** Bytes that are read in one turn: 100 ordinary packets, or 5 of the largest. */
export const ALLOWANCE = 40_000;
/** What a packet counts for, besides its bytes. */
export const OVERHEAD = 350;

/** `take` handles one packet and gives its size. This ends only when `take` throws. */
export async function takeIn(
  clock: Clock,
  take: () => Promise<number>,
  flooded: () => void,
): Promise<never> {
  for (;;) {
    const end = clock.now() + TURN;
    for (let used = 0; used < ALLOWANCE;) used += OVERHEAD + await take();
    if (clock.now() < end) flooded();
    await new Promise<void>((resolve) => clock.at(end, resolve));
  }
}
