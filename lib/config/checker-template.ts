/** The run-time fields that a checker may have in it. */
import { quoted } from "../base/text.ts";

const FIELD_NAMES = [
  "approval_delay",
  "approval_duration",
  "created",
  "dbus_object_path",
  "enabled",
  "expires",
  "fingerprint",
  "host",
  "interval",
  "key_id",
  "last_approval_request",
  "last_checked_ok",
  "last_enabled",
  "name",
  "timeout",
] as const;
export type FieldName = typeof FIELD_NAMES[number];

/** `%%`, or `%(name)s` with an optional width. The bare `%` is matched to be reported. */
export const FIELD: RegExp = /%(?:%|\((\w*)\)(-?)(\d{0,3})s)?/g;

/** What is wrong with `template`, if it cannot be expanded. */
export function templateFault(template: string): string | undefined {
  for (const [field, name] of template.matchAll(FIELD)) {
    if (field === "%") {
      return 'a "%" stands alone at run time (a percent sign is "%%%%" in clients.conf)';
    }
    if (name !== undefined && !FIELD_NAMES.includes(name as FieldName)) {
      return `there is no run-time value called ${quoted(name)}`;
    }
  }
}
