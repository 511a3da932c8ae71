// The fan chart and the density, drawn by Chart.js. Without that library the page has no charts.

import { byId } from "./dom.js";
import { percent, signed } from "./format.js";

const charts = {};
let marked = null; // the forecast that the fan chart points at

// A function, so that each drawing takes the colour of the light or dark theme then in force.
export const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const points = (xs, ys) => xs.map((x, i) => ({ x, y: ys[i] }));

/** `seen` is the range of forecasts in training. `onPick` gets the forecast under a click. */
export function drawFan(fan, seen, decimals, onPick) {
  const middle = (fan.quantiles.length - 1) / 2;
  const datasets = fan.quantiles.map(({ level, error_mw: errors }, i) => ({
    label: percent(level),
    data: points(fan.forecast_mw, errors),
    // Each curve is filled towards the median, as far as the next curve.
    fill: i === middle ? false : i + Math.sign(middle - i),
    backgroundColor: colour(`band-${middle + 1 - Math.abs(middle - i)}`),
    borderColor: colour("accent"),
    borderWidth: i === middle ? 2 : 0,
    order: i === middle ? 0 : 1,
  }));
  const tooltip = {
    displayColors: false,
    position: "nearest",
    itemSort: (a, b) => b.datasetIndex - a.datasetIndex,
    callbacks: {
      title: ([item]) => `Forecast ${item.parsed.x.toFixed(decimals)} MW`,
      label: (item) => `${item.dataset.label}: ${signed(item.parsed.y, decimals)} MW`,
    },
  };
  charts.fan?.destroy();
  charts.fan = chart("fan", datasets, (drawn) => annotateFan(drawn, seen), {
    scales: {
      x: axis("Total forecast, MW", { min: 0, max: fan.forecast_mw.at(-1) }),
      y: axis("Error, MW"),
    },
    interaction: { mode: "index", intersect: false },
    plugins: { legend: { display: false }, tooltip },
    onClick: (event, _, drawn) => onPick(drawn.scales.x.getValueForPixel(event.x)),
  });
}

export function markForecast(forecast) {
  marked = forecast;
  charts.fan?.draw();
}

/** With no density, the chart is left empty. */
export function drawDensity(density, reserves) {
  charts.density?.destroy();
  charts.density = null;
  if (!density) return;
  const data = points(density.error_mw, density.per_mw);
  const [low, high] = [-reserves.up_mw, reserves.down_mw];
  const datasets = [
    { data, borderColor: colour("accent"), borderWidth: 2 },
    {
      data: data.filter(({ x }) => low <= x && x <= high),
      fill: "origin",
      backgroundColor: colour("band-2"),
      borderWidth: 0,
    },
  ];
  const annotate = (drawn) => {
    rule(drawn, low, "Deficit");
    rule(drawn, high, "Surplus");
  };
  const range = { min: Math.min(low, data[0].x), max: Math.max(high, data.at(-1).x) };
  charts.density = chart("density", datasets, annotate, {
    scales: { x: axis("Error, MW", range), y: { display: false, min: 0 } },
    plugins: { legend: { display: false } },
    events: [],
  });
}

export function chart(id, datasets, annotate, options) {
  if (!window.Chart) return null;
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  return new Chart(byId(id), {
    type: "line",
    data: { datasets },
    options: {
      animation: false,
      maintainAspectRatio: false,
      layout: { padding: { top: 18 } },
      elements: { point: { radius: 0, hoverRadius: 0 } },
      ...options,
    },
    plugins: [{ id: "annotations", afterDatasetsDraw: annotate }],
  });
}

export function axis(title, range = {}) {
  return {
    type: "linear",
    title: { display: true, text: title, color: () => colour("muted")(), padding: 0 },
    ticks: { color: colour("muted"), maxTicksLimit: 9, maxRotation: 0, includeBounds: false },
    grid: { color: ({ tick }) => colour(tick?.value === 0 ? "link" : "rule")(), tickLength: 5 },
    border: { display: false },
    ...range,
  };
}

/** Fades the forecasts where the model extrapolates, and points at the chosen one. */
function annotateFan(drawn, [least, greatest]) {
  const { ctx, chartArea: area, scales } = drawn;
  const pixel = (value) =>
    Math.min(Math.max(scales.x.getPixelForValue(value), area.left), area.right);
  ctx.save();
  for (const [from, to] of [
    [area.left, pixel(least)],
    [pixel(greatest), area.right],
  ]) {
    ctx.globalAlpha = 0.6;
    ctx.fillStyle = colour("card")();
    ctx.fillRect(from, area.top, to - from, area.height);
    ctx.globalAlpha = 1;
    ctx.fillStyle = colour("muted")();
    ctx.font = `12px ${Chart.defaults.font.family}`;
    ctx.textAlign = "center";
    if (to - from > 75) ctx.fillText("Extrapolated", (from + to) / 2, area.top + 14);
  }
  ctx.restore();
  if (marked !== null) rule(drawn, marked, `${marked} MW`);
}

/** A labelled vertical line. */
export function rule({ ctx, chartArea: area, scales, width }, value, label) {
  const x = scales.x.getPixelForValue(value);
  if (x < area.left - 1 || x > area.right + 1) return;
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = colour("text")();
  ctx.setLineDash([4, 3]);
  ctx.beginPath();
  ctx.moveTo(x, area.top - 2);
  ctx.lineTo(x, area.bottom);
  ctx.stroke();
  ctx.font = `12px ${Chart.defaults.font.family}`;
  const size = ctx.measureText(label).width;
  ctx.fillText(label, Math.min(Math.max(x - size / 2, 0), width - size), area.top - 6);
  ctx.restore();
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const drawn of Object.values(window.Chart?.instances ?? {})) drawn.update();
});
