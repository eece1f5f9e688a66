/** The control interface for a tool on the bus, where the server learns who is calling. */
import { ApiError, type ApiTransport } from "../control/client.ts";
import { joined } from "../net/http.ts";
import type { Bus } from "./bus.ts";
import { FLEET, MAX_BODY, SERVER } from "./names.ts";

const REQUEST = { path: "/", interface: FLEET, member: "Request", signature: "ssay" };

/** Whatever is too large for the bus, either way, is an ApiError with the status 413. */
export function busTransport(bus: Bus): ApiTransport {
  return async ({ method, path, body = [] }) => {
    const bytes = await joined(body);
    if (bytes.length > MAX_BODY) {
      throw new ApiError(413, "That is too large for the system bus. Use the control socket");
    }
    const [status, text] = await bus.call(SERVER, REQUEST, method, path, bytes);
    const answer = async function* (): AsyncGenerator<Uint8Array> {
      yield await joined([text as string]);
    };
    return { status: status as number, body: answer() };
  };
}
