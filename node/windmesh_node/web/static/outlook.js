// The reserves of the coming hours, and the track record. The node computes every figure.

import { byId, fill, fillList, fillTable, html } from "./dom.js";
import { age, clockIn, count, decimalsFor, number, percent, sentence } from "./format.js";
import { drawOutlook } from "./outlook-chart.js";
import { get } from "./server.js";

const REFRESH_MS = 5000;
const HOUR_MS = 3600 * 1000;
const [confidence, zone] = ["outlook-confidence", "outlook-zone"].map(byId);

let shown = null;
let drawn = null;
let askedAt = -Infinity;

/** Asks the node again, unless it has only just been asked. */
export async function refreshOutlook() {
  if (performance.now() - askedAt < REFRESH_MS) return;
  const asked = confidence.value;
  const report = await get("page/outlook", { confidence: asked });
  if (asked !== confidence.value) return;
  askedAt = performance.now();
  shown = report;
  show();
}

function show() {
  const report = shown;
  byId("with-outlook").classList.toggle("outdated", report.confidence !== Number(confidence.value));
  byId("no-outlook").hidden = !report.absent;
  for (const id of ["with-outlook", "outlook-controls", "track-card"]) {
    byId(id).hidden = Boolean(report.absent);
  }
  if (report.absent) {
    fill(byId("outlook-title"), "Reserves for the coming hours");
    return fill(byId("no-outlook"), sentence(report.absent.replaceAll("`", "")));
  }
  const clock = clockIn(zone.value);
  const decimals = decimalsFor(report.capacity_mw);
  const coming = report.periods.filter(({ flags }) => !flags.includes("past"));
  const end = Date.parse(coming.at(-1)?.timestamp) + 1000 * report.step_seconds;
  const hours = Math.floor((end - Date.parse(report.served_at)) / HOUR_MS);
  const title = hours > 1 ? `the next ${hours} hours` : "the coming hour";
  fill(byId("outlook-title"), coming.length ? `Reserves for ${title}` : "The outlook has run out");
  byId("outlook-download").href = `api/outlook?format=csv&confidence=${report.confidence}`;
  showHeadline(report, coming, clock, decimals);
  fillList(byId("outlook-warnings"), [...(report.rest ? [report.rest.note] : []), ...report.warnings]);
  showPeriods(report, coming, clock, decimals);
  showTrackRecord(report.track_record, decimals);

  // A chart that is drawn again loses its tooltip.
  const picture = JSON.stringify([report.periods, report.recent, report.served_at.slice(0, 16), zone.value]);
  if (picture !== drawn) drawOutlook(report, clock, decimals);
  drawn = picture;
}

function showHeadline(report, coming, clock, decimals) {
  const { served_at: now, actuals_until: until, day } = report;
  const next = coming.find(({ timestamp }) => timestamp > now) ?? coming[0];
  for (const side of ["up", "down"]) {
    const reserves = coming.map((period) => period[`${side}_mw`]);
    const most = `peak ${number(Math.max(...reserves), decimals)} MW`;
    if (!next) figure(`next-${side}`, "–", "no forecast");
    else {
      const power = `${number(next[`${side}_mw`], decimals)} MW`;
      figure(`next-${side}`, power, `from ${clock.time(next.timestamp)}; ${most}`);
    }
  }
  if (!day) figure("day-chance", "–", "no forecast");
  else {
    const hours = (Date.parse(day.end) - Date.parse(day.start)) / HOUR_MS;
    const chance = `${number(100 * day.chance_both)}%`;
    figure("day-chance", chance, `that neither runs out in ${count(hours, "hour")}`);
  }
  if (!until) figure("actuals-age", "None", "no recent actual is known");
  else figure("actuals-age", `${age(until, now)} old`, `up to ${clock.full(until)}`);
}

function figure(id, value, hint) {
  fill(byId(id), value);
  fill(byId(id).nextElementSibling, hint);
}

function showPeriods(report, coming, clock, decimals) {
  const row = ({ timestamp, flags, coverage, ...period }) => {
    if (!flags) return [clock.dayAndTime(timestamp), html("td", { colspan: 3, class: "bad" }, "No forecast")];
    const [forecast, ...reserves] = [period.forecast_mw, period.up_mw, period.down_mw].map(
      (power) => number(power, decimals),
    );
    const marks = [
      ...(flags.includes("partial") ? [`from ${number(100 * coverage)}%`] : []),
      ...(flags.includes("extrapolated") ? ["extrapolated"] : []),
    ].map((text) => html("span", { class: "tag" }, text));
    return [html("td", {}, clock.dayAndTime(timestamp), ...marks), forecast, ...reserves];
  };
  const periods = [...coming, ...report.missing.map((timestamp) => ({ timestamp }))];
  periods.sort((a, b) => a.timestamp.localeCompare(b.timestamp));
  fill(byId("outlook-periods").querySelector("th"), `Time, ${clock.name}`);
  fillTable(byId("outlook-periods"), periods.map(row));
  byId("outlook-periods").dataset.confidence = report.confidence;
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

const local = Intl.DateTimeFormat().resolvedOptions().timeZone;
if (local !== "UTC") zone.append(html("option", { value: local }, `Local: ${local}`));
zone.addEventListener("change", show);
confidence.addEventListener("change", () => {
  // Figures for another confidence must not stay beside this one. The main loop retries.
  askedAt = -Infinity;
  byId("with-outlook").classList.add("outdated");
  refreshOutlook().catch(console.warn);
});
