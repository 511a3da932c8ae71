// The chart: the last day's output over the bands that were stated for it, then the outlook.

import { axis, chart, colour, rule } from "./charts.js";
import { byId, fill } from "./dom.js";
import { HOUR_MS, number } from "./format.js";
import { hasRunOut, windReserve } from "./outlook-table.js";

const BANDS = { 0.05: "band-2", 0.25: "band-4" }; // by the level of their lower edge
const TICK_PIXELS = 55;

let drawn = null;

/** `history` has the periods before the outlook's, with what was stated for them. */
export function drawOutlook(report, history, clock, decimals) {
  const { periods, delivery_day: day } = report;
  const past = pastPeriods(report, history).filter(({ timestamp }) => !day || timestamp >= day.start);
  const stated = [...past.filter((period) => period.stated_at), ...periods];
  const actuals = [...past, ...judgedOutcomes(report)];
  const exact = actuals.filter(({ coverage }) => coverage >= 1);
  const provisional = actuals.filter(({ coverage }) => coverage < 1);
  const ranOut = actuals.filter((period) => period.ran_out);
  const revised = periods.filter((p) => (p.first_forecast_mw ?? p.forecast_mw) !== p.forecast_mw);
  const part = report.rest ? "wind's part of the " : "";
  const pastDiffers = report.confidence !== 0.99 && stated.length > periods.length;
  byId("legend-scaled").hidden = !provisional.length;
  byId("legend-ran-out").hidden = !ranOut.length;
  byId("legend-first").hidden = !revised.length;
  byId("legend-blocks").hidden = !report.blocks.length;
  fill(byId("legend-covered"), `Covered by ${part || "the "}reserves${pastDiffers ? " (past ones at 99%)" : ""}`);

  const length = 1000 * report.step_seconds;
  const line = (label, rows, value, style) => ({ label, data: steps(rows, value, length), borderWidth: 2, ...style });
  const reserve = { borderColor: colour("accent"), borderWidth: 1.5, order: 4 };
  const actual = { borderColor: colour("actual") };
  const forecast = line("Forecast", [...past, ...periods], (p) => p.forecast_mw, { borderColor: colour("text") });
  const datasets = [
    marks(ranOut, length),
    line("Actual", exact, (p) => p.actual_mw, actual),
    line("Provisional actual", provisional, (p) => p.actual_mw, { ...actual, borderDash: [2, 3] }),
    forecast,
    line(`Plus ${part}downward reserve`, stated, (p) => p.forecast_mw + windReserve(p, "down"), reserve),
    line(`Less ${part}upward reserve`, stated, (p) => p.forecast_mw - windReserve(p, "up"), {
      ...reserve,
      fill: "-1",
      backgroundColor: colour("band-1"),
    }),
    line("First forecast", revised, (p) => p.first_forecast_mw, {
      borderColor: colour("muted"),
      borderWidth: 1,
      order: 1,
    }),
    ...blockLines(report, line),
    ...bands(stated, report.levels, line),
  ];
  const times = forecast.data.map(({ x }) => x);
  const now = Date.parse(report.served_at);
  const span = day ? [day.start, day.end].map(Date.parse) : [times[0] ?? now, times.at(-1) ?? now];
  const annotate = (it) => {
    shadeBlocks(it, report.blocks);
    rule(it, now, report.replayed ? "Served" : "Now");
  };
  drawn?.destroy();
  drawn = chart("outlook-chart", datasets, annotate, {
    scales: {
      x: timeAxis(clock, ...span),
      y: axis("Total output, MW", { min: 0 }),
    },
    interaction: { mode: "x", intersect: false },
    elements: { point: { radius: 0, hoverRadius: 0, hitRadius: 12 } },
    plugins: { legend: { display: false }, tooltip: tooltip(clock, decimals) },
  });
}

/** The outlook's own recent totals, or the history's where it has them. */
function pastPeriods({ recent }, history) {
  const kept = new Map(history.map((period) => [period.timestamp, period]));
  return recent.map((period) => kept.get(period.timestamp) ?? period);
}

/** What came after a past outlook, judged against that outlook. */
function judgedOutcomes({ outcomes, periods }) {
  const stated = new Map(periods.map((period) => [period.timestamp, period]));
  return outcomes.map((came) => ({ ...came, ran_out: hasRunOut(stated.get(came.timestamp), came) }));
}

/** A triangle for each time that a reserve ran out. It is hollow while the total is provisional. */
function marks(periods, length) {
  return {
    label: "Ran out",
    data: periods.map((p) => ({ x: Date.parse(p.timestamp) + length / 2, y: Math.max(p.actual_mw, 0) })),
    showLine: false,
    clip: false,
    pointStyle: "triangle",
    pointRadius: 7,
    pointHoverRadius: 7,
    borderColor: colour("bad"),
    backgroundColor: ({ dataIndex }) => colour(periods[dataIndex]?.coverage < 1 ? "card" : "bad")(),
    order: -1,
  };
}

/** The output that each block's reserves cover, in each of its periods. */
function blockLines({ periods, blocks }, line) {
  const blockOf = ({ timestamp }) => blocks.find((block) => block.timestamp <= timestamp && timestamp < block.end);
  const inBlocks = periods.filter(blockOf);
  const style = { borderColor: colour("good"), borderWidth: 1.5, borderDash: [5, 3], order: 1 };
  return [
    line("Plus the block's", inBlocks, (p) => p.forecast_mw + windReserve(blockOf(p), "down"), style),
    line("Less the block's", inBlocks, (p) => p.forecast_mw - windReserve(blockOf(p), "up"), style),
  ];
}

function bands(periods, levels, line) {
  return Object.entries(BANDS).flatMap(([level, band], i) => {
    const k = levels.indexOf(Number(level));
    const edge = (at) => (period) => period.forecast_mw + period.error_quantiles_mw.at(at);
    const style = { borderWidth: 0, backgroundColor: colour(band), order: 3 - i };
    return [line("", periods, edge(k), { ...style, fill: "+1" }), line("", periods, edge(-1 - k), style)];
  });
}

/** Every other block gets a tint, so that their edges show. */
function shadeBlocks({ ctx, chartArea: area, scales }, blocks) {
  const pixel = (time) => Math.min(Math.max(scales.x.getPixelForValue(Date.parse(time)), area.left), area.right);
  ctx.save();
  ctx.globalAlpha = 0.08;
  ctx.fillStyle = colour("good")();
  for (const { timestamp, end } of blocks.filter((_, i) => i % 2 === 0)) {
    ctx.fillRect(pixel(timestamp), area.top, pixel(end) - pixel(timestamp), area.height);
  }
  ctx.restore();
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
