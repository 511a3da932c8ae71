// The chart of the outlook: the last day's output, then the forecast with its bands and reserves.

import { axis, chart, colour, rule } from "./charts.js";
import { byId, fill } from "./dom.js";
import { HOUR_MS, number } from "./format.js";
import { windReserve } from "./outlook-table.js";

const BANDS = { 0.05: "band-2", 0.25: "band-4" }; // by the level of their lower edge
const TICK_PIXELS = 55;

let drawn = null;

export function drawOutlook(report, clock, decimals) {
  const { periods, levels, delivery_day: day } = report;
  const recent = report.recent.filter(({ timestamp }) => !day || timestamp >= day.start);
  const actuals = [...recent, ...report.outcomes];
  const scaled = actuals.filter(({ coverage }) => coverage < 1);
  const measured = actuals.filter(({ coverage }) => coverage >= 1);
  const revised = periods.filter((p) => (p.first_forecast_mw ?? p.forecast_mw) !== p.forecast_mw);
  const part = report.rest ? "wind's part of the " : "";
  byId("legend-scaled").hidden = !scaled.length;
  byId("legend-first").hidden = !revised.length;
  fill(byId("legend-covered"), `Covered by ${part || "the "}reserves`);
  const line = (label, rows, value, style) => ({
    label,
    data: steps(rows, value, 1000 * report.step_seconds),
    borderWidth: 2,
    ...style,
  });
  const bands = Object.entries(BANDS).flatMap(([level, band], i) => {
    const k = levels.indexOf(Number(level));
    const edge = (at) => (period) => period.forecast_mw + period.error_quantiles_mw.at(at);
    const style = { borderWidth: 0, backgroundColor: colour(band), order: 3 - i };
    return [line("", periods, edge(k), { ...style, fill: "+1" }), line("", periods, edge(-1 - k), style)];
  });
  const reserve = { borderColor: colour("accent"), borderWidth: 1.5, order: 4 };
  const actual = { borderColor: colour("actual") };
  const datasets = [
    line("Actual", measured, (p) => p.actual_mw, actual),
    line(`Plus ${part}downward reserve`, periods, (p) => p.forecast_mw + windReserve(p, "down"), reserve),
    line(`Less ${part}upward reserve`, periods, (p) => p.forecast_mw - windReserve(p, "up"), {
      ...reserve,
      fill: "-1",
      backgroundColor: colour("band-1"),
    }),
    line("Forecast", [...recent, ...periods], (p) => p.forecast_mw, { borderColor: colour("text") }),
    line("Actual, scaled up", scaled, (p) => p.actual_mw, { ...actual, borderDash: [2, 3] }),
    line("First forecast", revised, (p) => p.first_forecast_mw, {
      borderColor: colour("muted"),
      borderWidth: 1,
      order: 1,
    }),
    ...bands,
  ];
  const times = datasets[3].data.map(({ x }) => x);
  const now = Date.parse(report.served_at);
  const span = day ? [day.start, day.end].map(Date.parse) : [times[0] ?? now, times.at(-1) ?? now];
  drawn?.destroy();
  drawn = chart("outlook-chart", datasets, (it) => rule(it, now, report.replayed ? "Served" : "Now"), {
    scales: {
      x: timeAxis(clock, ...span),
      y: axis("Total output, MW", { min: 0 }),
    },
    interaction: { mode: "x", intersect: false },
    elements: { point: { radius: 0, hoverRadius: 0, hitRadius: 12 } },
    plugins: { legend: { display: false }, tooltip: tooltip(clock, decimals) },
  });
}

/** Each period is drawn from its start to its end, and a gap breaks the line. */
function steps(rows, value, length) {
  return rows.flatMap((row, i) => {
    const [x, y] = [Date.parse(row.timestamp), value(row)];
    const joined = Date.parse(rows[i + 1]?.timestamp) === x + length;
    const points = [{ x, y, start: row.timestamp }, { x: x + length, y }];
    return joined ? points : [...points, { x: x + length, y: null }];
  });
}

function tooltip(clock, decimals) {
  return {
    displayColors: false,
    position: "nearest",
    filter: ({ dataset, raw }, _, items) =>
      dataset.label && raw.start && raw.start === items.find((item) => item.raw.start).raw.start,
    itemSort: (a, b) => b.parsed.y - a.parsed.y,
    callbacks: {
      title: ([item]) => (item ? clock.dayAndTime(item.raw.start) : ""),
      label: (item) => `${item.dataset.label}: ${number(item.parsed.y, decimals)} MW`,
    },
  };
}

/** Ticks at round hours of the chosen clock, with the day's name at midnight. */
function timeAxis(clock, min, max) {
  const base = axis(`Time, ${clock.name}`, { min, max });
  const label = (value) => (clock.time(value) === "00:00" ? clock.day(value) : clock.time(value));
  const afterBuildTicks = (scale) => {
    const least = ((max - min) / HOUR_MS) * (TICK_PIXELS / scale.chart.width);
    const every = [3, 6, 12].find((hours) => hours >= least) ?? 24;
    const quarter = HOUR_MS / 4; // some zones are not a whole hour from UTC
    scale.ticks = [];
    for (let value = Math.ceil(min / quarter) * quarter; value <= max; value += quarter) {
      const [hour, minute] = clock.time(value).split(":").map(Number);
      if (minute === 0 && hour % every === 0) scale.ticks.push({ value });
    }
  };
  return { ...base, afterBuildTicks, ticks: { ...base.ticks, maxTicksLimit: 30, callback: label } };
}
