/** The events of event-types.ts, as they are for our clients. */
import type { Client } from "./client.ts";
import { type EventOf, EventsOf } from "./event-types.ts";

export * from "./event-types.ts";

export type FleetEvent = EventOf<Client>;
export type Listener = (event: FleetEvent) => void;
export class Events extends EventsOf<Client> {}
