// The fleet's search and its selection of machines, and the way back to the same list.
import { refresh } from "./live.js";

const boxes = () => [...document.querySelectorAll(".select input")];
export const selected = () => boxes().filter(({ checked }) => checked);
const isAllSelected = () => selected().length === boxes().length;

function showSelection() {
  const enable = document.querySelector("[data-do=enableSelected]");
  if (!enable) return;
  const { length } = selected();
  enable.disabled = length === 0;
  enable.textContent = length === 0 ? "Enable" : `Enable ${length}`;
  document.querySelector("#select-all").textContent = `Select ${isAllSelected() ? "none" : "all"}`;
}

/** Links with `data-fleet` lead to the filter, search and page that this tab last showed. */
function keepPlace() {
  try {
    if (location.pathname === "/") sessionStorage.fleet = location.search;
    for (const link of document.querySelectorAll("[data-fleet]")) {
      link.search = sessionStorage.fleet ?? "";
    }
  } catch {
    // The browser allows no storage, so the links lead to the whole fleet.
  }
}

document.addEventListener("rendered", () => {
  showSelection();
  keepPlace();
});

document.addEventListener("click", ({ target }) => {
  if (target.id !== "select-all") return;
  const checked = !isAllSelected();
  for (const box of boxes()) box.checked = checked;
  showSelection();
});

document.addEventListener("input", ({ target }) => {
  if (target.type !== "search") return showSelection();
  history.replaceState(null, "", `/?${new URLSearchParams(new FormData(target.form))}`);
  keepPlace();
  refresh();
});

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  if (event.key !== "/" || !search || event.target === search) return;
  event.preventDefault();
  search.focus();
});
