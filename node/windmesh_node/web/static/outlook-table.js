// The table of the outlook's periods, or of its blocks.

import { byId, fill, fillTable, html } from "./dom.js";
import { number, signed } from "./format.js";

const table = byId("outlook-periods");

/** What wind alone needs. It is the whole reserve, unless that covers more than wind. */
export const windReserve = (row, side) => row[`wind_${side}_mw`] ?? row[`${side}_mw`];

/** Only wind's error is known, so it is judged against wind's part. */
export const hasRunOut = (period, { error_mw: error }) =>
  error < -windReserve(period, "up") || error > windReserve(period, "down");

export function showPeriods(report, coming, clock, decimals) {
  const { headings, rows } = report.blocks.length
    ? blockRows(report, clock, decimals)
    : periodRows(report, coming, clock, decimals);
  // On a phone, the zone's name may break after its slash.
  const zone = clock.name.split(/(?<=\/)/).flatMap((part) => [part, html("wbr", {})]);
  const cells = [["Time, ", ...zone], ...headings.map((name) => [name])];
  fill(table.tHead.rows[0], ...cells.map((parts) => html("th", {}, ...parts)));
  fillTable(table, rows);
}

function periodRows(report, coming, clock, decimals) {
  const outcomes = new Map(report.outcomes.map((outcome) => [outcome.timestamp, outcome]));
  const judged = coming.some(({ timestamp }) => outcomes.has(timestamp));
  const headings = ["Forecast", "Upward", "Downward", ...(judged ? ["Error"] : [])];
  const periods = [...coming, ...report.missing.map((timestamp) => ({ timestamp }))];
  periods.sort((a, b) => a.timestamp.localeCompare(b.timestamp));
  const times = periods.map(({ timestamp }) => clock.dayAndTime(timestamp));
  const row = (period, i) => {
    const { timestamp, flags, coverage } = period;
    const comesTwice = times.indexOf(times[i]) !== times.lastIndexOf(times[i]);
    const time = [times[i], comesTwice && tag(`UTC${clock.offset(timestamp)}`, "plain")];
    if (!flags) return [cell(...time), html("td", { colspan: headings.length, class: "bad" }, "No forecast")];
    return [
      cell(
        ...time,
        flags.includes("running") && tag("running", "plain"),
        flags.includes("partial") && tag(`from ${number(100 * coverage)}%`),
        flags.includes("extrapolated") && tag("extrapolated"),
      ),
      number(period.forecast_mw, decimals),
      ...reserveCells(period, decimals),
      ...(judged ? [errorCell(period, outcomes.get(timestamp), decimals)] : []),
    ];
  };
  return { headings, rows: periods.map(row) };
}

function blockRows({ blocks, periods, served_at: now }, clock, decimals) {
  // That of the period which sets the block's upward reserve.
  const silent = ({ timestamp: start, end, up_mw: most }) =>
    periods.find((p) => start <= p.timestamp && p.timestamp < end && p.up_mw === most)?.silent_up_mw;
  const row = (block) => [
    cell(
      `${clock.dayAndTime(block.timestamp)}–${clock.time(block.end)}`,
      block.timestamp <= now && tag("running", "plain"),
      !block.complete && tag(block.scaled ? "provisional" : "incomplete"),
    ),
    ...reserveCells({ ...block, silent_up_mw: silent(block) }, decimals),
  ];
  return { headings: ["Upward", "Downward"], rows: blocks.filter(({ end }) => end > now).map(row) };
}

function reserveCells(row, decimals) {
  return ["up", "down"].map((side) => {
    const wind = row[`wind_${side}_mw`];
    const part = wind !== null && html("small", {}, `wind ${number(wind, decimals)}`);
    const silent = side === "up" && row.silent_up_mw > 0 && `silent ${number(row.silent_up_mw, decimals)}`;
    return cell(number(row[`${side}_mw`], decimals), part, silent && html("small", {}, silent));
  });
}

function errorCell(period, outcome, decimals) {
  if (!outcome) return "–";
  const { error_mw: error, coverage } = outcome;
  const ranOut = hasRunOut(period, outcome);
  const remarks = [
    ranOut && (period.wind_up_mw === null ? "ran out" : "over wind's"),
    coverage < 1 && "provisional",
  ];
  const small = remarks.filter(Boolean).map((text) => html("small", {}, text));
  return html("td", { class: ranOut ? "bad" : "" }, signed(error, decimals), ...small);
}

const tag = (text, tone = "") => html("span", { class: `tag ${tone}` }, text);
const cell = (...contents) => html("td", {}, ...contents.filter(Boolean));
