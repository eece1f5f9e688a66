/**
 * Lets one thread start processes for another. Starting one holds its thread up for milliseconds,
 * and needs a permission that the thread which reads the network should not have.
 */
import { reasonOf } from "../base/errors.ts";
import { delay } from "./clock.ts";
import {
  type Child,
  type Exit,
  type Hear,
  type Launch,
  type Spawn,
  spawnHere,
  type Stream,
} from "./spawn.ts";

type Request =
  | { readonly type: "start"; readonly launch: Launch; readonly hears: boolean }
  | { readonly type: "write"; readonly child: number; readonly text: string }
  | { readonly type: "endInput" | "end"; readonly child: number };

/**
 * Each request ends with a value or an error. A child goes by the number of its start, which ends
 * with its exit, and gets the other answers before that.
 */
type Answer =
  | { readonly begun: true }
  | { readonly value: unknown }
  | { readonly error: string }
  | { readonly lines: readonly string[]; readonly stream: Stream };

type Watcher = { readonly begin?: () => void; readonly hear?: Hear };

/** Carries out the requests that `spawnThrough` makes at the other end of `port`. */
export function serveSpawns(port: MessagePort): void {
  const children = new Map<number, Child>();
  const obey = async (number: number, request: Request): Promise<void> => {
    const answer = (answer: Answer): void => port.postMessage([number, answer]);
    if (request.type === "start") {
      const hear: Hear = (lines, stream) => answer({ lines, stream });
      const child = spawnHere(request.launch, request.hears ? hear : undefined);
      children.set(number, child);
      answer({ begun: true });
      answer(await child.exit.then((value) => ({ value }), (why) => ({ error: reasonOf(why) })));
      children.delete(number);
      return;
    }
    const child = children.get(request.child);
    const done = request.type === "write" ? child?.write(request.text) : child?.[request.type]();
    answer({ value: await done });
  };
  // A port hands over all that waits, with no turn of the event loop in between. A thread that is
  // behind would go on starting processes, and never learn that one has ended.
  let turn: Promise<unknown> = Promise.resolve();
  port.onmessage = ({ data: [number, request] }: MessageEvent<[number, Request]>) => {
    turn = turn.then(() => {
      obey(number, request);
      if (request.type === "start") return delay(0);
    });
  };
}

export function spawnThrough(port: MessagePort): Spawn {
  const open = new Map<number, PromiseWithResolvers<unknown> & Watcher>();
  let numbered = 0;
  const ask = (request: Request, watcher?: Watcher): Promise<unknown> => {
    const asked = { ...Promise.withResolvers<unknown>(), ...watcher };
    open.set(++numbered, asked);
    port.postMessage([numbered, request]);
    return asked.promise;
  };
  port.onmessage = ({ data: [number, answer] }: MessageEvent<[number, Answer]>) => {
    const { begin, hear, resolve, reject } = open.get(number)!;
    if ("begun" in answer) return begin!();
    if ("lines" in answer) return hear!(answer.lines, answer.stream);
    open.delete(number);
    if ("error" in answer) reject(new Error(answer.error));
    else resolve(answer.value);
  };
  return (launch, hear) => {
    const { promise: begun, resolve: begin } = Promise.withResolvers<void>();
    const exit = ask({ type: "start", launch, hears: hear !== undefined }, { begin, hear });
    const child = numbered;
    return {
      exit: exit as Promise<Exit>,
      begun,
      write: async (text) => await ask({ type: "write", child, text }) === true,
      endInput: () => void ask({ type: "endInput", child }),
      end: async () => void await ask({ type: "end", child }),
    };
  };
}
