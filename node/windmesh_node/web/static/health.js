// The line of health above the reserves, and the list of problems behind it.

import { byId, fill, html, withCode } from "./dom.js";
import { count, names, sentence } from "./format.js";

const NAMED_MEMBERS = 12;

export function showHealth(status) {
  const [tone, line] = summary(status);
  byId("health").className = tone;
  fill(byId("health").firstChild, line);
  const items = [
    ...cutOff(status).map((problem) => item(problem, "bad")),
    ...status.alarms.map((alarm) => item(alarm, "bad")),
    ...notes(status).map((note) => item(note, "")),
  ];
  fill(byId("problems"), ...items);
  byId("no-problems").hidden = items.length > 0;
}

/** It says "now", because the outlook under it may be one of the past. */
function summary({ members, alarms, hold }) {
  const down = members.filter(({ up }) => !up).map(({ name }) => name);
  const farms = count(members.filter(({ role }) => role === "farm").length, "farm");
  const sentences = [
    down.length ? `${names(down)} ${down.length === 1 ? "is" : "are"} down now.` : `All ${farms} are up now.`,
    alarms.length && `${count(alarms.length, "alarm")} ${alarms.length === 1 ? "needs" : "need"} a person.`,
    !alarms.length && !down.length && "No alarm.",
    hold && "The model is held.",
  ];
  const tone = down.length || alarms.length ? "bad" : hold ? "warn" : "";
  return [tone, sentences.filter(Boolean).join(" ")];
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
  const words = [members.length ? cause : sentence(cause), remedy].filter(Boolean).join(" ");
  return html("li", { class: tone }, ...who, ...withCode(words));
}
