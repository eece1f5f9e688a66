/** The monitor without a terminal or a server: what input does, and what is drawn. */
import assert from "node:assert/strict";
import { stripVTControlCharacters } from "node:util";
import * as fc from "fast-check";
import { widthOf } from "../../lib/cli/monitor/cells.ts";
import { Interpreter } from "../../lib/cli/monitor/input.ts";
import { Model, nameOf } from "../../lib/cli/monitor/model.ts";
import { respond } from "../../lib/cli/monitor/respond.ts";
import { render } from "../../lib/cli/monitor/view.ts";

const client = (name, rest) => ({ name, enabled: true, expires: null, ...rest });
const minute = (at) => `2030-01-07T09:0${at}:00.000000Z`;
const request = (id, name, warnings = []) => ({
  id,
  client: name,
  address: `192.0.2.${id}`,
  time: "2030-01-07T09:00:00.000000Z",
  until: "2030-01-07T09:10:00.000000Z",
  server: null,
  warnings,
});

function fixture(clients = ["app-db_1", "app-db_2", "alpha"].map((name) => client(name))) {
  const [model, interpreter, orders] = [new Model(), new Interpreter(), []];
  model.reset(clients);
  let now = 0;
  /** Each of `bursts` arrives in one piece, `gap` after the one before. */
  const send = (bursts, gap = 400) => {
    for (const burst of bursts) {
      for (const input of interpreter.read(burst, now += gap)) {
        const order = respond(model, input, 10);
        if (order) {
          orders.push([order.action ?? order, order.name, order.request?.id].join(" ").trim());
        }
      }
    }
    return orders.splice(0);
  };
  const screen = (columns, rows) =>
    render(model, { columns, rows }, 0).map((row) => stripVTControlCharacters(row));
  return { model, send, screen };
}

Deno.test("a name after / only filters, whatever was on the screen and however it arrives", () => {
  for (const before of ["", "?", "R", "\t", "\r", "\x1b"]) {
    for (
      const bursts of [[..."/app-db_1"], ["/app-db_1"], ["/", "app-db_1"], [
        "/ap",
        "p",
        "-",
        "db_1\r",
      ]]
    ) {
      for (const gap of [30, 400]) {
        const { model, send } = fixture();
        assert.deepEqual([...send([...before]), ...send(bursts, gap)], []);
        assert.deepEqual(model.items.map(nameOf), ["app-db_1"]);
      }
    }
  }
  const { send } = fixture();
  assert.deepEqual(send([..."/DB_2\r-\x1bk+"]), ["disable app-db_2", "enable app-db_1"]);
});

Deno.test("no paste acts or quits, marked or not, whole or in pieces", () => {
  const piece = fc.string({
    unit: fc.constantFrom(..."adRy_-+sSCq/jk b\r\n\x03\x0b"),
    minLength: 1,
  });
  const moves = /^([jk b])\1*$/;
  fc.assert(
    fc.property(
      fc.constantFrom("", "R", "?", "/"),
      piece,
      piece,
      fc.array(piece),
      (before, a, b, rest) => {
        const marked = fixture();
        marked.send([...before]);
        assert.deepEqual(marked.send([`\x1b[200~${a}`, ...rest, "\x1b[2", "01~"], 900), []);
        // Where the terminal does not mark it, one letter is a key, and so is a key held down.
        fc.pre(!moves.test(a + b));
        const plain = fixture();
        plain.send([...before]);
        plain.send([""]);
        assert.deepEqual(plain.send([a + b, ...rest], 100), []);
      },
    ),
    { numRuns: 2000, seed: 1 },
  );
});

Deno.test("keys that a slow link brings together still move, and act after a cursor key", () => {
  assert.deepEqual(fixture().send(["jj", "-", "\x1b[H\x1b[B+"]), [
    "disable app-db_2",
    "enable app-db_1",
  ]);
});

Deno.test("removal asks first, and removes the client that it named", () => {
  const { model, send, screen } = fixture();
  assert.deepEqual(send([..."Rn_\r\x0bR", "Ry"]), []);
  send(["R"]);
  assert.match(screen(80, 24).at(-1), /^Remove alpha\?/);
  model.put(client("aardvark"));
  assert.deepEqual(send(["y", "y"]), ["remove alpha"]);
});

Deno.test("an answer is for the connection that was picked, and never for one that took its place", () => {
  const { model, send } = fixture([client("a", { asking: 1 }), client("b")]);
  model.knowsRequests = true;
  assert.deepEqual(send(["a"]), []);
  model.setRequests([request("1", "a")]);
  assert.deepEqual(send(["d"]), ["deny a 1"]);
  model.setRequests([request("2", "a"), request("3", "a")]);
  assert.deepEqual(send([..."ajja"]), ["approve a 3"]);
  model.setRequests([request("2", "a")]);
  assert.deepEqual(send([..."aajd"]), ["deny a 2"]);
  model.put(client("a", { asking: 0 }));
  model.setRequests([]);
  assert.deepEqual(send(["a"]), []);

  model.setRequests([request("4", "a")]);
  model.setRequests([request("5", "a")]);
  assert.deepEqual(send(["a"]), []);
  model.drop("a");
  assert.deepEqual([send(["-"]), nameOf(model.selected)], [[], "b"]);
});

Deno.test("sorting keeps the selection, and the position follows it", () => {
  const { model, send, screen } = fixture([
    client("m10", { expires: minute(1) }),
    client("m2", { expires: minute(3), failing: true }),
    client("m1", { enabled: false }),
    client("m3", { expires: minute(2), asking: 1 }),
  ]);
  const seen = () => `${model.items.map(nameOf)} ${screen(80, 24)[0].trim().split(" ").at(-1)}`;
  assert.deepEqual([seen(), send(["o"]) && seen(), send(["o"]) && seen()], [
    "m1,m2,m3,m10 1/4",
    "m3,m2,m1,m10 3/4",
    "m10,m3,m2,m1 4/4",
  ]);
});

Deno.test("at any size the screen is full, the selection shows, and the list has most of it", () => {
  const { model, send, screen } = fixture(Array.from({ length: 200 }, (_, at) => client(`m${at}`)));
  model.explanation = { name: "m0", lines: ["long ".repeat(99), "  What to do: this"] };
  for (const rows of [12, 24, 30, 60]) {
    assert.ok(screen(80, rows).filter((row) => /^. m\d+:/.test(row)).length > rows / 2, `${rows}`);
  }
  model.setRequests(
    ["m7", "m7", "m9", "m199"].map((name, at) => request(`${at}`, name, ["odd ".repeat(30)])),
  );
  const keys = fc.array(fc.constantFrom("j", "k", "f", "b", "\x1b[F", "\x1b[H", "\r", "l"));
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 150 }),
      fc.integer({ min: 1, max: 60 }),
      keys,
      (columns, rows, pressed) => {
        send(pressed);
        const drawn = screen(columns, rows);
        assert.equal(drawn.length, rows);
        assert.ok(drawn.every((row) => widthOf(row) <= columns));
        assert.ok(rows < 3 || drawn.some((row) => row.startsWith(">")));
      },
    ),
    { numRuns: 300, seed: 1 },
  );
});
