// The forecast input and its answer. The node computes every figure; this only shows them.

import { drawDensity, drawFan, markForecast } from "./charts.js";
import { byId, fill, fillList, fillTable } from "./dom.js";
import { decimalsFor, number, percent, sentence, signed } from "./format.js";
import { Refusal, get } from "./server.js";

const [input, slider, confidence] = ["forecast", "slider", "confidence"].map(byId);

let decimals = 1;
let modelWarnings = []; // the model's card has these already
let asking = false;
let outdated = false;

export function showForecast(model, fan) {
  const magnitude = 10 ** Math.floor(Math.log10(model.capacity_mw));
  decimals = decimalsFor(model.capacity_mw);
  modelWarnings = fan.warnings;
  slider.max = model.capacity_mw;
  slider.step = magnitude / 100;
  if (byId("with-model").hidden) input.value = Number((0.4 * model.capacity_mw).toPrecision(1));
  slider.value = input.value;
  byId("no-model").hidden = true;
  byId("with-model").hidden = false;
  drawFan(fan, model.forecast_range_mw, decimals, (forecast) => {
    slider.value = forecast;
    follow(input, slider);
  });
  ask();
}

export function hideForecast() {
  byId("no-model").hidden = false;
  byId("with-model").hidden = true;
}

/** Asks again if the last question got no answer. */
export function retryForecast() {
  if (outdated) ask();
}

/** One question at a time, so answers arrive in order and a drag of the slider makes no queue. */
async function ask() {
  outdated = true;
  if (asking) return;
  asking = true;
  try {
    while (outdated) {
      outdated = false;
      await answer(input.value);
    }
  } catch {
    outdated = true;
    showNoAnswer("The server gave no answer for this forecast.");
  } finally {
    asking = false;
  }
}

async function answer(forecast) {
  if (forecast === "") return showNoAnswer("Enter the total forecast as a number of MW.");
  try {
    const answers = await Promise.all([
      get("api/quantiles", { forecast }),
      get("api/reserve", { forecast, confidence: confidence.value }),
      get("page/density", { forecast }),
    ]);
    showAnswer(...answers);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    showNoAnswer(sentence(error.message));
  }
}

function showAnswer(report, reserves, density) {
  const power = (value) => `${number(value, decimals)} MW`;
  showError("");
  fill(byId("up"), power(reserves.up_mw));
  fill(byId("down"), power(reserves.down_mw));
  for (const id of ["up", "down"]) {
    fill(byId(id).nextElementSibling, `exceeded in ${percent(1 - reserves.confidence)} of periods`);
  }
  fill(byId("shortfall"), power(reserves.expected_shortfall_mw));
  fill(byId("shortfall-hint"), `mean deficit in the worst ${percent(1 - reserves.confidence)}`);
  const warnings = new Set([...report.warnings, ...reserves.warnings]);
  fillList(
    byId("forecast-warnings"),
    [...warnings].filter((text) => !modelWarnings.includes(text)),
  );
  const row = (q) => [
    percent(q.level),
    signed(q.error_mw, decimals),
    number(q.actual_mw, decimals),
  ];
  fillTable(byId("quantiles"), report.quantiles.map(row));
  byId("quantiles").dataset.forecast = report.forecast_mw;
  markForecast(report.forecast_mw);
  drawDensity(density, reserves);
}

/** Figures for another forecast must not stay beside this one. */
function showNoAnswer(why) {
  showError(why);
  for (const id of ["up", "down", "shortfall"]) fill(byId(id), "–");
  for (const cell of byId("quantiles").querySelectorAll("td + td")) fill(cell, "–");
  delete byId("quantiles").dataset.forecast;
  fillList(byId("forecast-warnings"), []);
  markForecast(null);
  drawDensity(null);
}

function showError(text) {
  fill(byId("forecast-error"), text);
  byId("forecast-error").hidden = !text;
  input.setAttribute("aria-invalid", Boolean(text));
}

function follow(follower, leader) {
  if (leader.value !== "") follower.value = leader.value;
  ask();
}

input.addEventListener("input", () => follow(slider, input));
slider.addEventListener("input", () => follow(input, slider));
confidence.addEventListener("change", ask);
