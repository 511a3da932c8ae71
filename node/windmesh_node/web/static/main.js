// Asks the node for its status while the page is in view, and hands it to each part.

import { byId, fill } from "./dom.js";
import { hideForecast, retryForecast, showForecast } from "./forecast.js";
import { minute } from "./format.js";
import { drawGraph, updateGraph } from "./graph.js";
import { showHealth } from "./health.js";
import { hideModel, showModel } from "./model.js";
import { offerChoices } from "./outlook-controls.js";
import { latestPeriod, refreshOutlook } from "./outlook.js";
import { get } from "./server.js";
import { showStatus } from "./status.js";

const IDLE_MS = 1000;
const FITTING_MS = 300;

let last = null; // the latest status
let graph = null;
let graphOf = null; // the server's start and roster, since either may bring another cluster file
let modelOf = null;

async function refresh() {
  const status = await get("api/status");
  const own = status.members.find((member) => member.name === status.served_by);
  const start = `${own.name} ${own.started_at} ${own.roster}`;
  if (graphOf !== start) {
    graph = await get("page/graph");
    drawGraph(graph);
    byId("synthetic").hidden = !graph.synthetic;
    [graphOf, modelOf] = [start, null];
  }
  last = status;
  updateGraph(status);
  showStatus(status, own);
  offerChoices(status.served_at, graph.outlook_seconds);
  showHealth(status, latestPeriod());
  await refreshOutlook(status);
  showHealth(status, latestPeriod());
  await refreshModel(own.model);
  retryForecast();
}

async function refreshModel(summary) {
  if (modelOf === JSON.stringify(summary)) return;
  if (summary) {
    const [model, fan] = await Promise.all([get("api/model"), get("page/fan")]);
    showModel(model, fan.warnings);
    showForecast(model, fan);
  } else {
    hideModel();
    hideForecast();
  }
  modelOf = JSON.stringify(summary);
}

function showConnection(live) {
  document.body.classList.toggle("lost", !live);
  byId("lost").hidden = live;
  fill(byId("connection"), live ? `Live, from ${last.served_by}` : "No connection");
  if (live) return;
  document.title = "No connection · windmesh";
  const loss = last
    ? `Lost the connection to ${last.served_by}. ` +
      `This page shows how things stood at ${minute(last.served_at)} UTC.`
    : "The server doesn't answer.";
  fill(byId("lost"), `${loss} It keeps trying. Any farm run with --http serves the same page.`);
}

function inView() {
  return new Promise((resolve) => {
    if (document.hidden) document.addEventListener("visibilitychange", resolve, { once: true });
    else resolve();
  });
}

for (;;) {
  try {
    await refresh();
    showConnection(true);
  } catch (error) {
    console.warn(error);
    showConnection(false);
  }
  const pause = last?.fit?.state === "running" ? FITTING_MS : IDLE_MS;
  await new Promise((resolve) => setTimeout(resolve, pause));
  await inView();
}
