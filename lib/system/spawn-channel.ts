/**
 * Lets one thread start processes for another. Starting one holds its thread up for milliseconds,
 * and needs a permission that the thread which reads the network should not have.
 */
import { reasonOf } from "../base/errors.ts";
import { delay } from "./clock.ts";
import {
  type Child,
  type Exit,
  type Launch,
  type OnLines,
  type Spawn,
  spawnHere,
  type Stream,
} from "./spawn.ts";

type Request =
  | { readonly type: "start"; readonly launch: Launch; readonly wantsLines: boolean }
  | { readonly type: "write"; readonly child: number; readonly text: string }
  | { readonly type: "endInput" | "end"; readonly child: number };

/**
 * Each request ends with a value or an error. A child's id is that of its "start" request, whose
 * value is the child's exit. `begun` and `lines` come under that id before then.
 */
type Reply =
  | { readonly begun: true }
  | { readonly value: unknown }
  | { readonly error: string }
  | { readonly lines: readonly string[]; readonly stream: Stream };

type Watcher = { readonly begin?: () => void; readonly onLines?: OnLines };

/** Carries out the requests that `spawnThrough` makes at the other end of `port`. */
export function serveSpawns(port: MessagePort): void {
  const children = new Map<number, Child>();
  const handle = async (number: number, request: Request): Promise<void> => {
    const reply = (reply: Reply): void => port.postMessage([number, reply]);
    if (request.type === "start") {
      const onLines: OnLines = (lines, stream) => reply({ lines, stream });
      const child = spawnHere(request.launch, request.wantsLines ? onLines : undefined);
      children.set(number, child);
      reply({ begun: true });
      reply(await child.exit.then((value) => ({ value }), (why) => ({ error: reasonOf(why) })));
      children.delete(number);
      return;
    }
    const child = children.get(request.child);
    const done = request.type === "write" ? child?.write(request.text) : child?.[request.type]();
    reply({ value: await done });
  };
  // A port delivers all its queued messages without yielding to the event loop. Without a pause
  // after each start, a thread that is behind would never learn that a process has ended.
  let queue: Promise<unknown> = Promise.resolve();
  port.onmessage = ({ data: [number, request] }: MessageEvent<[number, Request]>) => {
    queue = queue.then(() => {
      handle(number, request);
      if (request.type === "start") return delay(0);
    });
  };
}

export function spawnThrough(port: MessagePort): Spawn {
  const open = new Map<number, PromiseWithResolvers<unknown> & Watcher>();
  let lastId = 0;
  const ask = (request: Request, watcher?: Watcher): Promise<unknown> => {
    const asked = { ...Promise.withResolvers<unknown>(), ...watcher };
    open.set(++lastId, asked);
    port.postMessage([lastId, request]);
    return asked.promise;
  };
  port.onmessage = ({ data: [number, reply] }: MessageEvent<[number, Reply]>) => {
    const { begin, onLines, resolve, reject } = open.get(number)!;
    if ("begun" in reply) return begin!();
    if ("lines" in reply) return onLines!(reply.lines, reply.stream);
    open.delete(number);
    if ("error" in reply) reject(new Error(reply.error));
    else resolve(reply.value);
  };
  return (launch, onLines) => {
    const { promise: begun, resolve: begin } = Promise.withResolvers<void>();
    const exit = ask({ type: "start", launch, wantsLines: onLines !== undefined }, {
      begin,
      onLines,
    });
    const child = lastId;
    return {
      exit: exit as Promise<Exit>,
      begun,
      write: async (text) => await ask({ type: "write", child, text }) === true,
      endInput: () => void ask({ type: "endInput", child }),
      end: async () => void await ask({ type: "end", child }),
    };
  };
}
