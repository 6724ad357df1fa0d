// Writes times and quantities. Times are the cabinet's, wherever the browser is.

import { language, t } from "./i18n.js";

let cabinet = { now: 0, offset: 0 };

// setClock takes the gateway's time of day, in RFC 3339.
export function setClock(time) {
  const now = Date.parse(time);
  cabinet = { now, offset: Date.parse(`${time.slice(0, 19)}Z`) - now };
}

export const now = () => cabinet.now;

// wall returns a moment as the cabinet's clock shows it, in RFC 3339 with no zone that matters.
export const wall = (ms) => new Date(ms + cabinet.offset).toISOString();

export const hourMinute = (time) => time.slice(11, 16);

// moment leaves out the date if it is today's.
export function moment(time) {
  if (time.slice(0, 10) === wall(now()).slice(0, 10)) return hourMinute(time);
  return `${time.slice(5, 10).replace("-", "/")} ${hourMinute(time)}`;
}

export function duration(seconds) {
  const [unit, size] = [["days", 86400], ["hours", 3600], ["minutes", 60]].find(([, size]) => seconds >= size) ?? ["seconds", 1];
  return t(`time.${unit}`, { n: Math.max(0, Math.floor(seconds / size)) });
}

export const since = (time) => duration((now() - Date.parse(time)) / 1000);

export const number = (n, digits = 0) => n.toLocaleString(language, { maximumFractionDigits: digits });

// compact keeps a counter that has run for years narrow.
export const compact = (n) => (n < 10_000 ? number(n) : n.toLocaleString(language, { notation: "compact" }));

export const power = (watts) => (Math.abs(watts) >= 1000 ? `${number(watts / 1000, 2)} kW` : `${number(watts, 1)} W`);

export const level = (percent) => (percent == null ? "—" : percent === 0 ? t("off") : `${percent}%`);

const names = new Map(); // by address, for replies, which have no names

export function learnNames(devices) {
  for (const { device, name } of devices) names.set(device, name);
}

export const deviceName = ({ device, name }) => name ?? names.get(device) ?? device;

export const groupName = (group) => (group === "all" ? t("group.all") : group);
