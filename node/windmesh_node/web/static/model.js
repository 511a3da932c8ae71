// The card of the model in service, and the earlier models.

import { byId, fill, fillList, fillTable, html } from "./dom.js";
import { count, minute, names, number } from "./format.js";
import { get } from "./server.js";

const NAMED_FARMS = 12;

export function showModel(model, warnings) {
  const periods = count(model.samples, model.step_seconds === 3600 ? "hour" : "period");
  const capacity = model.capacity_mw.toLocaleString("en-US");
  const ending = model.converged ? "converged" : "not converged";
  const facts = {
    Made: `${minute(model.made_at)}, by fit ${model.fit_id}`,
    Period: `${minute(model.start)} to ${minute(model.end)}`,
    Samples: `${periods}, worth ${number(model.effective_samples, 1)} independent ones`,
    Method: `${model.method}, ${count(model.iterations, "iteration")}, ${ending}`,
    Capacity: `${capacity} MW in ${count(model.farms.length, "farm")}`,
    Farms: names(model.farms, NAMED_FARMS),
  };
  const pairs = Object.entries(facts).map(([term, fact]) => [
    html("dt", {}, term),
    html("dd", {}, fact),
  ]);
  fill(byId("model-facts"), ...pairs.flat());
  fillList(byId("model-warnings"), warnings);
  byId("model-card").hidden = false;
  listEarlier();
}

export function hideModel() {
  byId("model-card").hidden = true;
}

async function listEarlier() {
  const history = byId("history");
  if (!history.open) return;
  const note = (text) => [[html("td", { colspan: 3 }, text)]];
  try {
    const [, ...earlier] = (await get("api/models")).models;
    fillTable(
      history,
      earlier.length ? earlier.map(earlierRow) : note("This node keeps no others."),
    );
  } catch (error) {
    fillTable(history, note(`They can't be listed: ${error.message}`));
  }
}

function earlierRow({ fit_id: fit, made_at: made, end }) {
  const link = { href: `api/model?${new URLSearchParams({ fit })}`, download: `model-${fit}.json` };
  return [html("a", link, fit), minute(made), minute(end)];
}

byId("history").addEventListener("toggle", listEarlier);
