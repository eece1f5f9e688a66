// The console renders every page. These modules keep one current, and make its buttons work.
import { greet } from "./actions.js";
import "./fleet.js";
import { listen } from "./live.js";
import "./taps.js";
import "./times.js";

if (document.querySelector("#invitation")) {
  addEventListener("hashchange", greet);
  greet();
}
document.dispatchEvent(new Event("rendered"));
listen();
