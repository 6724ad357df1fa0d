// What the timeline and the chart share: a scale of time, and its labels.

import { h } from "./dom.js";
import { hourMinute, wall } from "./format.js";

const hour = 3_600_000;

// scale returns a function that places a moment between from and to, in percent.
export const scale = (from, to) => (ms) => Math.min(100, Math.max(0, (100 * (ms - from)) / (to - from)));

export const at = (percent) => `left: ${percent.toFixed(2)}%`;

// timeAxis labels every so many hours of the cabinet's clock.
export function timeAxis(from, to, hours) {
  const x = scale(from, to);
  const labels = [];
  const past = Date.parse(wall(from)) % (hours * hour);
  for (let ms = from - past + (past ? hours * hour : 0); ms <= to; ms += hours * hour) {
    labels.push(h("span", { style: at(x(ms)) }, hourMinute(wall(ms))));
  }
  return h("div.axis", { "aria-hidden": "true" }, labels);
}
