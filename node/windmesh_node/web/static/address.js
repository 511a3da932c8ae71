// The view and the choices live in the address, as in #reserves?day=tomorrow&zone=Europe/Berlin.
// So a link, a reload and the Back button all keep them.

import { byId } from "./dom.js";

const VIEWS = ["reserves", "cluster", "model"];

function read() {
  const [view, query = ""] = location.hash.slice(1).split("?");
  return { view: VIEWS.includes(view) ? view : VIEWS[0], query };
}

const address = (view, query) => (query ? `#${view}?${query}` : `#${view}`);

export const chosen = () => Object.fromEntries(new URLSearchParams(read().query));
export const onChoice = (listener) => addEventListener("hashchange", listener);

/** An empty value takes a choice back. */
export function choose(changes) {
  const kept = Object.entries({ ...chosen(), ...changes }).filter(([, value]) => value);
  location.hash = address(read().view, String(new URLSearchParams(kept)));
}

function showView() {
  const { view, query } = read();
  for (const name of VIEWS) byId(`view-${name}`).hidden = name !== view;
  for (const link of document.querySelectorAll("a[data-view]")) {
    link.href = address(link.dataset.view, query);
    link.ariaCurrent = link.dataset.view === view ? "page" : null;
  }
}

onChoice(showView);
showView();
