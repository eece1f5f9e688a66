/** The words that the tools share for what the control interface tells them. */
import { parseIsoTime, spokenDuration, spokenTime } from "../base/time.ts";
import type { LockOutView, RequestView } from "../control/api.ts";
import { causePhrase } from "../clients/causes.ts";

export function ago(time: string, now: number): string {
  return `${spokenDuration(Math.max(Math.floor((now - parseIsoTime(time)) / 1000), 0) * 1000)} ago`;
}

export function lockOutText(lockOut: LockOutView): string {
  return `${causePhrase(lockOut)} at ${spokenTime(parseIsoTime(lockOut.since))}`;
}

/** From where a connection waits, and since when. */
export function requestText({ address, server, time }: RequestView, now: number): string {
  const since = spokenTime(parseIsoTime(time)).slice(11);
  return `from ${address}${server === null ? "" : ` on ${server}`} since ${since} (${
    ago(time, now)
  })`;
}
