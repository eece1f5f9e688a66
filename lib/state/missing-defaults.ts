/** Stands in for the [DEFAULT] of a clients.conf that has gone missing. */
import { type ClientConfig, DEFAULT_SETTINGS, differences } from "../clients/settings.ts";
import type { Configured } from "./saved.ts";

/** Wherever `config` has the built-in value, it gets the one that it had while the file was there. */
export function withSavedDefaults(config: ClientConfig, before: Configured): ClientConfig {
  return {
    ...config,
    enabled: config.enabled && before.enabled,
    allowFrom: config.allowFrom.length > 0 ? config.allowFrom : before.allowFrom ?? [],
    refuseWhileUp: config.refuseWhileUp || before.refuseWhileUp,
    settings: { ...before.settings, ...differences(DEFAULT_SETTINGS, config.settings) },
  };
}
