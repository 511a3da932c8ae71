// The summary tiles and the table of members.

import { byId, fill, fillTable, html } from "./dom.js";
import { age, count, minute, names } from "./format.js";

// Each stage's place among the four of the progress bar, and its description.
const STAGES = {
  waiting: [0, "Waiting for the farms"],
  survey: [1, "Finding the shared hours"],
  sum: [2, "Summing masked readings"],
  filter: [2, "Running the consensus filter"],
  em: [3, "Running EM by consensus"],
  finish: [4, "Storing the model"],
};
const ROLES = { farm: "Farm", dcc: "Control centre", coordinator: "Coordinator" };

/** `own` is the entry of the member that serves the page. */
export function showStatus(status, own) {
  const { members, fit, served_at: now } = status;
  const down = members.filter((member) => !member.up).map((member) => member.name);
  const running = fit?.state === "running";
  document.title = `${down.length ? `${down.length} down · ` : ""}${status.cluster}`;
  fill(byId("cluster-name"), status.cluster === "windmesh" ? "" : status.cluster);

  const up = `${members.length - down.length} of ${members.length} up`;
  if (down.length) tile("members", up, `Down: ${names(down)}`, "bad");
  else tile("members", up, `${count(members.length - 2, "farm")}, DCC, coordinator`);

  if (!own.model) tile("model", "None yet", "The first fit makes one");
  else {
    const { end, made_at: made } = own.model;
    const origin = status.hold
      ? `Held by ${status.hold.requested_by} until released`
      : `Up to ${minute(end)}; fitted ${age(made, now)} ago`;
    tile("model", `${age(end, now)} old`, origin, status.hold ? "busy" : "");
  }

  showFit(fit, now);
  byId("first-fit").hidden = !running;
  byId("no-fit").hidden = running;
  fillTable(byId("members"), members.map(memberRow));
}

function tile(name, headline, detail, tone = "") {
  const element = byId(`tile-${name}`);
  element.className = tone;
  fill(element.querySelector("strong"), headline);
  fill(element.querySelector("small"), detail);
}

function showFit(fit, now) {
  byId("stages").hidden = fit?.state !== "running";
  if (!fit) return tile("fit", "None yet", "No fit has been asked for");
  const who = fit.scheduled ? "Scheduled" : `By ${fit.requested_by},`;
  const origin = `${who} ${age(fit.started_at, now)} ago`;
  if (fit.trial && fit.state !== "running") {
    const ending = fit.state === "done" ? "Trial done" : "Trial ended";
    return tile("fit", ending, `${origin}; it put no model in service`);
  }
  if (fit.state === "done") return tile("fit", "Done", origin);
  if (fit.state === "unchanged") return tile("fit", "No new data", origin);
  if (fit.state !== "running") return tile("fit", "Failed", origin, "bad");
  const [reached, description] = STAGES[fit.stage] ?? [0, ""];
  tile("fit", fit.stage === "em" ? `Iteration ${fit.iteration}` : "Running", description, "busy");
  [...byId("stages").children].forEach((bar, i) => bar.classList.toggle("reached", i < reached));
}

function memberRow(member) {
  const state = member.answered ? "Up" : "Up, say its peers";
  return [
    member.name,
    member.up ? state : html("td", { class: "bad" }, "Down"),
    member.data_until ? minute(member.data_until) : "–",
    heldBack(member),
    ROLES[member.role],
    member.up ? String(member.links.length) : "–",
    member.model?.fit_id ?? "–",
  ];
}

function heldBack({ held_back: faults }) {
  if (!faults) return "–";
  const held = Object.values(faults).reduce((sum, periods) => sum + periods, 0);
  return held ? html("td", { class: "bad" }, count(held, "period")) : "None";
}
