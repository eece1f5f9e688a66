import { printable } from "../base/text.ts";

/** NOTICE is what an operator looks up later: unlocks and actions. INFO adds every check. */
export const LEVELS = ["DEBUG", "INFO", "NOTICE", "WARNING", "ERROR", "CRITICAL"] as const;
export type Level = typeof LEVELS[number];

/** Receives one line that is already safe to print. */
export type LogSink = (level: Level, line: string) => void;

export type Log = { readonly [Name in Lowercase<Level>]: (message: string) => void };

/** A log that passes messages at `threshold` or above to `sink`, each as exactly one line. */
export function createLog(threshold: Level, sink: LogSink): Log {
  const at = (level: Level): (message: string) => void =>
    LEVELS.indexOf(level) < LEVELS.indexOf(threshold)
      ? () => {}
      : (message) => sink(level, printable(message));
  return {
    debug: at("DEBUG"),
    info: at("INFO"),
    notice: at("NOTICE"),
    warning: at("WARNING"),
    error: at("ERROR"),
    critical: at("CRITICAL"),
  };
}
