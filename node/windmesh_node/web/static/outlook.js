// The reserves of the coming hours, and the track record. The node computes every figure.

import { chosen, onChoice } from "./address.js";
import { byId, figure, fill, fillList, fillTable, withCode } from "./dom.js";
import { HOUR_MS, age, count, decimalsFor, names, number, percent, sentence } from "./format.js";
import { showNow } from "./now.js";
import { drawOutlook } from "./outlook-chart.js";
import { chosenClock, question } from "./outlook-controls.js";
import { showPeriods } from "./outlook-table.js";
import { get } from "./server.js";

const REFRESH_MS = 5000;
const PAST_REFRESH_MS = 60000; // only the errors that came can change

let answered = null; // the question that the figures answer
let drawn = null;
let askedAt = -Infinity;
let alarmsThen = "";
let status = null;
let latest = null;

/** The last period with an actual, unless the page is looking back in time. */
export const latestPeriod = () => latest;

/** Asks the node again, unless it has only just been asked the same and no alarm has changed. */
export async function refreshOutlook(newStatus = status) {
  status = newStatus;
  if (!status) return; // the main loop is about to bring the first
  const alarms = JSON.stringify(status.alarms);
  const [asked, { at }] = [question(), chosen()];
  const isFresh = performance.now() - askedAt < (at ? PAST_REFRESH_MS : REFRESH_MS);
  if (asked === answered && alarms === alarmsThen && isFresh) return;
  const report = await get("page/outlook", asked);
  const history = await historyBefore(at && (report.actuals_until ?? report.served_at));
  if (asked !== question()) return;
  [answered, askedAt, alarmsThen] = [asked, performance.now(), alarms];
  latest = at ? null : history.at(-1);
  showNow(at ? [] : history, chosenClock(), status.served_at);
  show(report, history, chosenClock(), at);
  markOutdated();
}

/** The last day's periods. A node that has none, or can't read them, still shows its outlook. */
async function historyBefore(end) {
  return (await get("page/history", end ? { to: end } : {})).periods ?? [];
}

/** Figures for another question must not pass for this one's. */
function markOutdated() {
  byId("with-outlook").classList.toggle("outdated", answered !== question());
}

function show(report, history, clock, at) {
  byId("no-outlook").hidden = !report.absent;
  for (const id of ["with-outlook", "outlook-download"]) byId(id).hidden = Boolean(report.absent);
  byId("track-card").hidden = Boolean(report.absent || (at && !report.track_record.length));
  byId("past").hidden = !at;
  if (report.absent) {
    fill(byId("outlook-title"), "Reserves");
    fill(byId("past").firstChild, "You are looking back in time.");
    return fill(byId("no-outlook"), ...withCode(sentence(report.absent)));
  }
  const served = `${clock.full(report.served_at)} (${clock.name})`;
  fill(byId("past").firstChild, `A past outlook, as ${report.served_by} served it on ${served}.`);
  const decimals = decimalsFor(report.capacity_mw);
  const coming = report.periods.filter(({ flags }) => !flags.includes("past"));
  fill(byId("outlook-title"), title(report, coming, clock));
  byId("outlook-download").hidden = !coming.length && !at;
  byId("outlook-download").href = `api/outlook?format=csv&${answered}`;
  // The period that is running can no longer be bought for, unless it is the only one.
  const ahead = coming.length > 1 ? coming.filter(({ flags }) => !flags.includes("running")) : coming;
  showReserves(report, ahead, clock, decimals);
  showAges(report, ahead[0], clock);
  // Its alarm is the first warning, and stands at the top of the page already.
  const warnings = report.warnings.slice(report.latest?.exceeded && !at ? 1 : 0);
  const notes = [...(report.rest ? [report.rest.note] : []), ...warnings];
  fillList(byId("outlook-warnings"), notes.map(clock.inText));
  showPeriods(report, coming, clock, decimals);
  byId("outlook-periods").dataset.question = answered;
  showTrackRecord(report.track_record, decimals);

  // A chart that is drawn again loses its tooltip.
  const picture = JSON.stringify([report.periods, history, report.served_at.slice(0, 16), answered]);
  if (picture !== drawn) drawOutlook(report, history, clock, decimals);
  drawn = picture;
}

function title(report, coming, clock) {
  if (report.delivery_day) return `Reserves for ${clock.date(report.delivery_day.start)}`;
  if (!coming.length) return `The outlook ${report.replayed ? "had" : "has"} run out`;
  const end = Date.parse(coming.at(-1).timestamp) + 1000 * report.step_seconds;
  const hours = Math.floor((end - Date.parse(report.served_at)) / HOUR_MS);
  return `Reserves for the ${report.replayed ? "following" : "next"} ${hours > 1 ? `${hours} hours` : "hour"}`;
}

/** The next period's reserves, or the greatest of a delivery day. */
function showReserves({ day, delivery_day: delivery }, ahead, clock, decimals) {
  const power = (value) => `${number(value, decimals)} MW`;
  for (const side of ["up", "down"]) {
    const [id, reserve] = [`next-${side}`, (period) => period[`${side}_mw`]];
    const name = `${delivery ? "highest " : ""}${side}ward reserve`;
    fill(byId(id).previousElementSibling, sentence(name));
    if (!ahead.length) {
      figure(id, "–", "no forecast");
      continue;
    }
    const peak = ahead.reduce((a, b) => (reserve(b) > reserve(a) ? b : a));
    const period = delivery ? peak : ahead[0];
    const wind = period[`wind_${side}_mw`];
    const hints = [
      `from ${clock.time(period.timestamp)}`,
      wind !== null && `wind's part ${number(wind, decimals)}`,
      side === "up" && period.silent_up_mw > 0 && `${number(period.silent_up_mw, decimals)} for silent farms`,
      !delivery && `peak ${number(reserve(peak), decimals)}`,
    ];
    figure(id, power(reserve(period)), hints.filter(Boolean).join("; "));
  }
  if (!day) return figure("day-chance", "–", "no forecast");
  const hours = (Date.parse(day.end) - Date.parse(day.start)) / HOUR_MS;
  const chance = `${number(100 * day.chance_both)}%`;
  figure("day-chance", chance, `that neither runs out in ${count(hours, "hour")}`);
}

function showAges({ served_at: now, actuals_until: until, recent, late }, next, clock) {
  if (!next?.forecast_issued) figure("forecast-age", "–", next ? "not known" : "no forecast");
  else {
    const hint = `since the total for ${clock.time(next.timestamp)} was summed`;
    figure("forecast-age", age(next.forecast_issued, now), hint);
  }
  const coverage = recent.at(-1)?.coverage;
  const hints = [
    until ? `up to ${clock.full(until)}` : "no recent actual is known",
    coverage < 1 && "provisional",
    late.length && `late: ${names(late.map(({ name }) => name))}`,
  ];
  figure("actuals-age", until ? `${age(until, now)} old` : "None", hints.filter(Boolean).join("; "));
}

function showTrackRecord(leads, decimals) {
  const rows = leads.flatMap(({ lead_hours: hours, periods, up, down }) =>
    Object.entries({ Upward: up, Downward: down }).map(([name, side]) => [
      `${name}, ${hours === 1 ? "an hour" : "a day"} ahead`,
      `${number(side.ran_out)} of ${number(periods)} (${percent(side.ran_out_share.toFixed(3))})`,
      side.ran_out ? number(side.mean_excess_mw, decimals) : "–",
      number(side.mean_held_mw, decimals),
    ]),
  );
  byId("no-track").hidden = rows.length > 0;
  byId("track").hidden = rows.length === 0;
  fillTable(byId("track"), rows);
}

onChoice(() => {
  markOutdated();
  refreshOutlook().catch(console.warn); // the main loop retries
});
