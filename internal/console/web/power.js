// The cabinet's power over the last day.

import { at, timeAxis } from "./axis.js";
import { $, fill, h, on } from "./dom.js";
import { hourMinute, moment, now, number, power, wall } from "./format.js";
import { t } from "./i18n.js";
import { poll } from "./net.js";

let day, pointed;

// roundUp returns a round number that is at least n, and whose half is round too.
function roundUp(n) {
  if (n <= 0) return 0;
  const unit = 10 ** Math.floor(Math.log10(n));
  return unit * [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10].find((k) => k * unit >= n);
}

// runs splits the day where nothing was read, so that a gap is drawn as one.
function runs(watts) {
  const all = [];
  watts.forEach((value, i) => {
    if (value === null) return;
    if (watts[i - 1] == null) all.push({ first: i, values: [] });
    all.at(-1).values.push(value);
  });
  return all;
}

function chart(known) {
  const bottom = -roundUp(-Math.min(...known)); // a solar site exports
  const top = roundUp(Math.max(...known)) || (bottom ? 0 : 100);
  const y = (watts) => ((100 * (top - watts)) / (top - bottom)).toFixed(1);
  const line = ({ values }) => values.map((watts) => `V${y(watts)}h1`).join("");
  const pieces = runs(day.watts);
  const marks = new Set([top, bottom ? 0 : top / 2, bottom]);
  return h("div.plot", null,
    [...marks].map((watts) => h("span.mark", { style: `top: ${y(watts)}%` }, power(watts))),
    h("svg", { viewBox: `0 0 ${day.watts.length} 100`, preserveAspectRatio: "none", role: "img", "aria-label": t("power.title") },
      h("path.area", { d: pieces.map((run) => `M${run.first} ${y(0)}${line(run)}V${y(0)}z`).join("") }),
      h("path.line", { d: pieces.map((run) => `M${run.first} ${y(run.values[0])}${line(run)}`).join("") })),
    pointed != null && h("i.now", { style: at((100 * (pointed + 0.5)) / day.watts.length) }));
}

function draw() {
  if (!day || !now()) return;
  const [from, step] = [Date.parse(day.from), day.step_seconds * 1000];
  const latest = day.now;
  const known = day.watts.filter((watts) => watts !== null);
  const kWh = (known.reduce((a, b) => a + b, 0) * day.step_seconds) / 3_600_000;
  const [when, watts] = pointed == null ? [latest && moment(latest.time), latest?.watts] : [hourMinute(wall(from + pointed * step)), day.watts[pointed]];
  fill($("power"),
    h("div.heading", null, h("h2", null, t("power.title")),
      watts != null && h("span.reading", null, h("span.muted", null, when), " ", power(watts))),
    known.length === 0
      ? h("p.empty", null, t(latest == null ? "power.none" : "power.soon"))
      : [
        h("div.chart", null, chart(known), timeAxis(from, from + day.watts.length * step, 6)),
        h("p.muted", null, t("power.summary", { peak: power(Math.max(...known)), energy: number(kWh, 1) })),
      ],
    latest?.lamps && h("p.muted", null, t("power.lamps", { n: latest.lamps })));
}

function point(event) {
  const box = event.type !== "pointerleave" && event.target.closest(".plot")?.getBoundingClientRect();
  const share = box ? (event.clientX - box.left) / box.width : -1;
  pointed = share >= 0 && share < 1 ? Math.floor(share * day.watts.length) : null;
  draw();
}
for (const type of ["pointerdown", "pointermove", "pointerleave"]) $("power").addEventListener(type, point);

poll(() => "api/power", 5000, (data) => {
  day = data;
  draw();
});
on("status", draw); // which tells the zone
