/**
 * Lets one thread start processes for another. Starting one holds its thread up for milliseconds,
 * and needs a permission that the thread which reads the network should not have.
 */
import { reasonOf } from "../base/errors.ts";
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
  | { readonly type: "begun" | "endInput" | "end"; readonly child: number };

/** Each request gets one answer. A child goes by the number of its start, whose answer is its exit. */
type Answer =
  | { readonly value: unknown }
  | { readonly error: string }
  | { readonly lines: readonly string[]; readonly stream: Stream };

/** Carries out the requests that `spawnThrough` makes at the other end of `port`. */
export function serveSpawns(port: MessagePort): void {
  const children = new Map<number, Child>();
  port.onmessage = async ({ data: [number, request] }: MessageEvent<[number, Request]>) => {
    const answer = (answer: Answer): void => port.postMessage([number, answer]);
    if (request.type === "start") {
      const hear: Hear = (lines, stream) => answer({ lines, stream });
      const child = spawnHere(request.launch, request.hears ? hear : undefined);
      children.set(number, child);
      answer(await child.exit.then((value) => ({ value }), (why) => ({ error: reasonOf(why) })));
      children.delete(number);
      return;
    }
    if (request.type === "begun") return answer({ value: true }); // Requests are taken in order.
    const child = children.get(request.child);
    const done = request.type === "write" ? child?.write(request.text) : child?.[request.type]();
    answer({ value: await done });
  };
}

export function spawnThrough(port: MessagePort): Spawn {
  const open = new Map<number, PromiseWithResolvers<unknown> & { hear?: Hear }>();
  let numbered = 0;
  const ask = (request: Request, hear?: Hear): Promise<unknown> => {
    const asked = { ...Promise.withResolvers<unknown>(), hear };
    open.set(++numbered, asked);
    port.postMessage([numbered, request]);
    return asked.promise;
  };
  port.onmessage = ({ data: [number, answer] }: MessageEvent<[number, Answer]>) => {
    const { hear, resolve, reject } = open.get(number)!;
    if ("lines" in answer) return hear!(answer.lines, answer.stream);
    open.delete(number);
    if ("error" in answer) reject(new Error(answer.error));
    else resolve(answer.value);
  };
  return (launch, hear) => {
    const exit = ask({ type: "start", launch, hears: hear !== undefined }, hear) as Promise<Exit>;
    const child = numbered;
    return {
      exit,
      begun: ask({ type: "begun", child }),
      write: async (text) => await ask({ type: "write", child, text }) === true,
      endInput: () => void ask({ type: "endInput", child }),
      end: async () => void await ask({ type: "end", child }),
    };
  };
}
