// The line of health above the reserves, and the list of problems behind it.

import { byId, fill, html, withCode } from "./dom.js";
import { count, names } from "./format.js";
import { SIDES } from "./now.js";
import { chosenClock } from "./outlook-controls.js";

const NAMED_MEMBERS = 12;
const NAMED_ALARMS = 3;

/** `latest` is the last period with an actual, if there is one. */
export function showHealth(status, latest) {
  const alarms = status.alarms.filter((alarm) => !alarm.part_of);
  const [tone, lines] = banner(status, alarms, latest);
  byId("health").className = tone;
  fill(byId("health").firstChild, ...lines);
  const items = [
    ...cutOff(status).map((problem) => item(problem, "bad")),
    ...alarms.map((alarm) => item(alarm, "bad")),
    ...notes(status).map((note) => item(note, "")),
  ];
  fill(byId("problems"), ...items);
  byId("no-problems").hidden = items.length > 0;
}

/** Its tone and its lines. It says "now", because the outlook under it may be one of the past. */
function banner({ members, hold }, alarms, latest) {
  const line = (text) => html("li", {}, text);
  const held = hold ? [line("The model is held.")] : [];
  const lines = alarms.slice(0, NAMED_ALARMS).map(({ code, members, cause }) => {
    if (code !== "down") return item({ members, cause: chosenClock().inText(cause) }, "");
    return line(`${names(members)} ${members.length === 1 ? "is" : "are"} down now.`);
  });
  if (alarms.length > NAMED_ALARMS) lines.push(line(`And ${count(alarms.length - NAMED_ALARMS, "more alarm")}.`));
  if (alarms.length) return ["bad", [...lines, ...held]];

  const up = `All ${count(members.filter(({ role }) => role === "farm").length, "farm")} are up now.`;
  if (!latest?.ran_out) return [hold ? "warn" : "", [line(`${up} No alarm.`), ...held]];
  const surely = latest.coverage < 1 ? "By a provisional total, the" : "The";
  return ["warn", [line(`${surely} ${SIDES[latest.ran_out]} reserve ran out in the latest period. ${up}`), ...held]];
}

function cutOff({ members, served_by: server }) {
  if (members.some(({ name, up }) => up && name !== server)) return [];
  return [{ members: [server], cause: "it reaches no other member. They may be down, or it may be cut off." }];
}

/** What is wrong but needs nobody yet. As with alarms, one cause at many members is one note. */
function notes({ members, alarms, round_awaits: awaited }) {
  const found = new Map();
  for (const { name, troubles } of members) {
    for (const trouble of troubles) {
      if (alarms.some((alarm) => alarm.code === trouble.code && alarm.members.includes(name))) continue;
      const key = JSON.stringify(trouble);
      found.set(key, { ...trouble, members: [...(found.get(key)?.members ?? []), name] });
    }
  }
  const behind = members.filter((member) => member.behind).map(({ name }) => name);
  const latest = members.find((member) => member.behind === false)?.software;
  const facts = [
    { members: behind, cause: `not yet upgraded to windmesh ${latest}.` },
    { members: awaited, cause: "the next total forecast waits for a new run from here." },
  ];
  return [...found.values(), ...facts.filter((fact) => fact.members.length)];
}

function item({ members, cause, remedy }, tone) {
  const who = members.length ? [html("strong", {}, names(members, NAMED_MEMBERS)), ": "] : [];
  const words = [cause, remedy].filter(Boolean).join(" ");
  return html("li", { class: tone }, ...who, ...withCode(words));
}
