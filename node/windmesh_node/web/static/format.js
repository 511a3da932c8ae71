// Numbers and times as an operator reads them.

export const HOUR_MS = 3600 * 1000;
export const DAY_MS = 24 * HOUR_MS;

/** The decimals that give power about four figures at this capacity. */
export function decimalsFor(capacity) {
  return Math.min(Math.max(4 - Math.floor(Math.log10(capacity) + 1), 1), 6);
}

export function number(value, decimals = 0, signDisplay = "negative") {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en-US", { ...digits, signDisplay }).replace("-", "−");
}

export const signed = (value, decimals) => number(value, decimals, "exceptZero");
export const percent = (share) => `${Number((100 * share).toPrecision(6))}%`;
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const minute = (iso) => (iso ? iso.slice(0, 16).replace("T", " ") : "–");
export const sentence = (text) => text[0].toUpperCase() + text.slice(1);

/** Both times are the server's, so a wrong clock in the browser does no harm. */
export function age(iso, nowIso) {
  const seconds = Math.max((Date.parse(nowIso) - Date.parse(iso)) / 1000, 0);
  if (seconds < 60) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86400) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

export function names(list, most = 3) {
  const rest = list.length - most;
  return list.slice(0, most).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}

/** Writes times, given in ISO 8601 or in milliseconds, as the clock of a zone shows them. */
export function clockIn(timeZone) {
  const writer = (options) => {
    const format = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...options });
    return (moment) => format.format(new Date(moment));
  };
  const time = writer({ hour: "2-digit", minute: "2-digit" });
  const day = writer({ weekday: "short", day: "numeric" });
  const date = writer({ day: "numeric", month: "short", year: "numeric" });
  const parts = new Intl.DateTimeFormat("en-GB", { timeZone, timeZoneName: "longOffset" });
  /** Such as +02:00. */
  const offset = (moment) => parts.format(new Date(moment)).match(/[+-]\d\d:\d\d/)?.[0] ?? "+00:00";
  const ahead = (moment) => -Date.parse(`1970-01-01T00:00${offset(moment)}`);
  return {
    name: timeZone,
    offset,
    /** As a field for a date and time holds it: 2027-01-05T09:00. */
    wall: (moment) => new Date(+new Date(moment) + ahead(moment)).toISOString().slice(0, 16),
    /** The reverse. Of an hour that comes twice, it gives the first. */
    momentOf(wall) {
      const asUtc = Date.parse(`${wall}Z`);
      const [before, after] = [-DAY_MS, DAY_MS].map((shift) => asUtc - ahead(asUtc + shift));
      return [before, after].find((moment) => moment + ahead(moment) === asUtc) ?? before;
    },
    time,
    day,
    date: writer({ weekday: "long", day: "numeric", month: "long" }),
    dayAndTime: (moment) => `${day(moment)}, ${time(moment)}`,
    /** A message, with its times by this clock. */
    inText: (text) => text.replace(/\d{4}-\d\d-\d\dT[\d:]+Z/g, (iso) => `${date(iso)}, ${time(iso)}`),
    full: (moment) => `${date(moment)}, ${time(moment)}`,
  };
}
