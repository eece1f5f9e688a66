/** What a key or a paste does to the model, and what it asks of the server. */
import type { RequestView } from "../../control/api.ts";
import { type Input, isCharacter } from "./input.ts";
import { CLIENT_KEYS, CONFIRMING_KEYS, MOVING_KEYS, type PlainAction } from "./keys.ts";
import { QUIT_KEYS, VIEW_KEYS } from "./keys.ts";
import { isRequest, type Item, type Model, nameOf } from "./model.ts";

/** An action on a client. With a `request`, it answers that connection alone. */
export type ClientCommand = {
  readonly action: PlainAction;
  readonly name: string;
  readonly request?: RequestView;
};

const MAX_FILTER = 200;

function editFilter(model: Model, input: Input, page: number): void {
  if ("text" in input) {
    const [line = "", ...rest] = input.text.split("\n");
    model.filter = (model.filter + line).slice(0, MAX_FILTER);
    if (rest.length === 1 && rest[0] === "") model.mode = "list";
    return;
  }
  const { key } = input;
  if (isCharacter(key)) model.filter = (model.filter + key).slice(0, MAX_FILTER);
  else if (key === "backspace") model.filter = [...model.filter].slice(0, -1).join("");
  else if (key === "ctrl u") model.filter = "";
  else if (key === "enter") model.mode = "list";
  else if (key === "escape" || key === "ctrl c") Object.assign(model, { filter: "", mode: "list" });
  else MOVING_KEYS.get(key)?.(model, page);
}

/** One of several connections may be a thief's, so none is answered that was not picked. */
function answer(model: Model, action: PlainAction, item: Item): ClientCommand | void {
  const name = nameOf(item);
  const request = isRequest(item) ? item : model.requestsOf(name)[0];
  if (request === undefined) {
    if (model.justEnded) return model.tell(`${name}: it has stopped asking`);
    const unlisted = model.knowsRequests && !isRequest(item) && item.asking;
    return unlisted ? model.tell(`${name}: its connection is not listed yet`) : { action, name };
  }
  if (request !== item && model.isContested(request)) {
    return model.tell(`${name}: more than one has asked. Move down to a connection, and answer it`);
  }
  model.answered = request.id;
  return { action, name, request };
}

function actOn(model: Model, action: PlainAction, item: Item): ClientCommand | void {
  if (model.shifted) return model.tell("The selection has just changed, so nothing was done");
  if (action === "approve" || action === "deny") return answer(model, action, item);
  if (action !== "remove") return { action, name: nameOf(item) };
  model.mode = { removing: nameOf(item) };
}

/** `page` is how many lines a page has. */
export function respond(model: Model, input: Input, page: number): ClientCommand | "quit" | void {
  const { mode } = model;
  model.notice = "";
  if (mode === "filter") return editFilter(model, input, page);
  model.mode = "list";
  if ("text" in input) return void (model.notice = "Pasted text is ignored. Press / to filter");

  const { key } = input;
  // In every mode, since the letters that follow it are a name.
  if (key === "/") {
    return void Object.assign(model, { mode: "filter", filter: "", focus: "clients" });
  }
  if (typeof mode === "object") {
    if (CONFIRMING_KEYS.includes(key)) return { action: "remove", name: mode.removing };
    return void (model.notice = "Nothing was removed");
  }
  if (QUIT_KEYS.includes(key)) return "quit";
  if (mode === "help") return;
  (MOVING_KEYS.get(key) ?? VIEW_KEYS.get(key))?.(model, page);
  const [action, item] = [CLIENT_KEYS.get(key), model.selected];
  if (action && item && model.focus === "clients") return actOn(model, action, item);
}
