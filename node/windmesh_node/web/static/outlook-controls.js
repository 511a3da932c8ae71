// The choice of outlook: its day, time zone, confidence and blocks, and when it was served.

import { choose, chosen, onChoice } from "./address.js";
import { byId, fill, html } from "./dom.js";
import { DAY_MS, HOUR_MS, clockIn } from "./format.js";

const DEFAULTS = { day: "", zone: "UTC", confidence: "0.99", block: "" };
const field = byId("outlook-at");

let now = null; // the server's time, since the browser's may be wrong
let reach = 0;
let daysOffered = null;

/** The parameters of /api/outlook, as a query. The node judges them. */
export function question() {
  const choices = { ...DEFAULTS, ...chosen() };
  const pairs = [...Object.keys(DEFAULTS), "at"].map((name) => [name, choices[name]]);
  return String(new URLSearchParams(pairs.filter(([, value]) => value)));
}

export function chosenClock() {
  try {
    return clockIn(chosen().zone || DEFAULTS.zone);
  } catch {
    return clockIn(DEFAULTS.zone); // the address names a zone that this browser doesn't know
  }
}

/** `reachSeconds` is the cluster's `outlook`, or null if it has none. */
export function offerChoices(servedAt, reachSeconds) {
  [now, reach] = [Date.parse(servedAt), 1000 * reachSeconds];
  byId("outlook-controls").hidden = !reach;
  offerDays();
}

/** The moment that the outlook is of. An address may hold anything. */
const moment = () => Date.parse(chosen().at) || now;

function offerDays() {
  if (now === null) return;
  const clock = chosenClock();
  const [first, last] = [0, reach].map((ahead) => Date.parse(clock.wall(moment() + ahead).slice(0, 10)));
  const names = chosen().at ? ["That day", "The next day"] : ["Today", "Tomorrow"];
  const days = [["", "Coming hours"], ["today", names[0]], ["tomorrow", names[1]]];
  for (let date = first + 2 * DAY_MS; date <= last; date += DAY_MS) {
    days.push([new Date(date).toISOString().slice(0, 10), clockIn("UTC").day(date)]);
  }
  if (String(days) === daysOffered) return; // new options would close an open menu
  daysOffered = String(days);
  fill(byId("outlook-day"), ...days.map(([value, name]) => html("option", { value }, name)));
  select("day");
}

function select(name) {
  const [menu, value] = [byId(`outlook-${name}`), chosen()[name] ?? DEFAULTS[name]];
  if (![...menu.options].some((option) => option.value === value)) {
    menu.append(html("option", { value }, value));
  }
  menu.value = value;
}

function showChoices() {
  offerDays();
  Object.keys(DEFAULTS).forEach(select);
  const at = Date.parse(chosen().at);
  const wall = at ? chosenClock().wall(at) : "";
  if (field.value !== wall) field.value = wall; // or it would disturb typing
  byId("later").disabled = !at;
}

const goTo = (time) => choose({ at: new Date(time).toISOString().replace(/\.\d+/, "") });
const goToNow = () => choose({ at: "" });

const local = Intl.DateTimeFormat().resolvedOptions().timeZone;
const zones = new Set(["UTC", local, ...Intl.supportedValuesOf("timeZone")]);
fill(byId("outlook-zone"), ...[...zones].map((value) => html("option", { value }, value)));

for (const name of Object.keys(DEFAULTS)) {
  byId(`outlook-${name}`).addEventListener("change", ({ target }) => choose({ [name]: target.value }));
}
field.addEventListener("change", () => {
  if (!field.validity.valid) return; // it is still being typed
  if (field.value) goTo(chosenClock().momentOf(field.value));
  else goToNow();
});
byId("earlier").addEventListener("click", () => goTo(moment() - HOUR_MS));
byId("later").addEventListener("click", () => {
  // A step back and one forward, some seconds later, must lead to the live outlook again.
  if (moment() + HOUR_MS < now - HOUR_MS / 12) goTo(moment() + HOUR_MS);
  else goToNow();
});
byId("now").addEventListener("click", goToNow);
onChoice(showChoices);
showChoices();
