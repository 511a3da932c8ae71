// The top of the page: the latest output, its error, and how much of the stated reserve that used.

import { byId, figure, fill } from "./dom.js";
import { age, count, decimalsFor, names, number, signed } from "./format.js";

export const SIDES = { up: "upward", down: "downward" };

/** `periods` are those of /api/history for the last day. With none, the card is hidden. */
export function showNow(periods, clock, now) {
  const latest = periods.at(-1);
  byId("now-card").hidden = !latest;
  if (!latest) return;
  const decimals = decimalsFor(latest.capacity_mw);
  const power = (mw) => `${number(mw, decimals)} MW`;
  const provisional = latest.coverage < 1;
  byId("now-card").className = `card ${latest.exceeded ? "bad" : latest.ran_out ? "warn" : ""}`;
  const span = `${clock.dayAndTime(latest.timestamp)}–${clock.time(latest.end)} ${clock.name}`;
  fill(byId("now-period"), `${span}, which ended ${age(latest.end, now)} ago`);
  byId("now-provisional").hidden = !provisional;

  const measured = `${number(100 * latest.coverage)}% of capacity reported`;
  figure("now-output", power(latest.actual_mw), provisional ? measured : `of ${power(latest.capacity_mw)}`);
  figure("now-error", `${signed(latest.error_mw, decimals)} MW`, `forecast ${power(latest.forecast_mw)}`);
  showUse(latest, power);

  const judged = periods.filter((period) => period.stated_at);
  const times = judged.filter((period) => period.ran_out).map(({ timestamp }) => clock.time(timestamp));
  const hint = times.length ? `at ${names(times.toReversed())}` : `in ${count(judged.length, "period")}`;
  figure("now-ran-out", times.length ? count(times.length, "time") : "Never", hint);
  if (!judged.length) figure("now-ran-out", "–", "no period judged yet");
}

function showUse(latest, power) {
  const meter = byId("now-meter");
  meter.hidden = !latest.stated_at;
  if (!latest.stated_at) return figure("now-used", "–", "this node had stated none yet");
  const side = latest.error_mw < 0 ? "up" : "down";
  const [need, reserve] = [Math.abs(latest.error_mw), latest[`${side}_mw`]];
  const used = need && need / reserve;
  meter.value = Math.min(used, 1);
  const stated = `${power(reserve)} ${SIDES[side]}`;
  if (!latest.ran_out) return figure("now-used", `${number(100 * used)}%`, `of ${stated}`);
  const share = reserve > 0 ? `${number(100 * used)}%, ran out` : "Ran out";
  figure("now-used", share, `${power(need - reserve)} beyond ${stated}`);
}
