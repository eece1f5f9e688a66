/** `mandos-ctl --remembered` and `--forget`: the lock-outs of sections and keys that are gone. */
import { printable } from "../../base/text.ts";
import { print } from "../arguments.ts";
import { lockOutText } from "../phrases.ts";
import { isNotFound, type ServerHandle } from "../connect/server.ts";
import { fail, report } from "./outcome.ts";
import { aligned } from "./output.ts";

export async function listRemembered(server: ServerHandle): Promise<boolean> {
  const remembered = await (await server.requireControl()).api.remembered();
  const rows = remembered.map(({ name, key_id, lock_out }) =>
    [name, key_id, lockOutText(lock_out)].map(printable)
  );
  print(aligned([["Name", "Key ID", "Lock-Out"], ...rows]));
  return true;
}

export async function forget(server: ServerHandle, names: readonly string[]): Promise<boolean> {
  const { api } = await server.requireControl();
  let succeeded = true;
  for (const name of names) {
    try {
      succeeded = report(await api.forget(name)) && succeeded;
    } catch (error) {
      if (!isNotFound(error)) throw error;
      fail([`${error.message}. To see those that are, run: mandos-ctl --remembered`]);
      succeeded = false;
    }
  }
  return succeeded;
}
