/** What `mandos-ctl` says of a change. It all goes to standard error. */
import type { Durability, Note, Outcome } from "../../control/api.ts";
import { complain } from "../arguments.ts";

const SHOWN = 10;

export const fail = (messages: readonly string[]): void => complain("mandos-ctl", messages);
export const warn = (messages: readonly string[]): void =>
  complain("mandos-ctl: warning", messages);

/** False if the change is not saved. One that is saved but not yet shared only gets a warning. */
export function reportDurability({ saved, warnings }: Durability): boolean {
  (saved ? warn : fail)(warnings);
  return saved;
}

/** The first few of `lines`, and how many more there are. */
export function few(lines: readonly string[], hint: string = ""): string[] {
  const rest = lines.length - SHOWN;
  return [...lines.slice(0, SHOWN), ...rest > 0 ? [`and so for ${rest} more${hint}`] : []];
}

/** `unnamed` means --all or --only. Most of those clients may be unaffected, as expected. */
function remarksOn({ notes, count }: Outcome, unnamed: boolean): string[] {
  const of = (kind: Note["kind"]): string[] =>
    notes.filter((note) => note.kind === kind).map(({ client, text }) => `${client} ${text}`);
  const [idle, disabled, plain] = [of("nobody_asking"), of("disabled"), of("not_overridden")];
  const always = [...of("locked_out"), ...few(disabled)];
  if (!unnamed) return [...always, ...few(idle), ...few(plain)];
  return [
    ...of("lifted"),
    ...always,
    ...idle.length > 0 && idle.length + disabled.length >= count ? ["nobody is asking"] : [],
    ...plain.length > 0 && plain.length >= count ? ["no client has that override"] : [],
  ];
}

/** Prints the outcome of a change. False if any part of it failed. */
export function report(outcome: Outcome, unnamed: boolean = false): boolean {
  warn(remarksOn(outcome, unnamed));
  fail(outcome.failures.map(({ client, error }) => `${client}: ${error}`));
  return reportDurability(outcome) && outcome.failures.length === 0;
}
