// Tonight's program: a timeline for each group, from noon to noon.

import { at, scale, timeAxis } from "./axis.js";
import { $, fill, h, on } from "./dom.js";
import { groupName, hourMinute, level, now } from "./format.js";
import { t } from "./i18n.js";
import { poll } from "./net.js";

let night, clockGood;

// nearestMinute rounds as an almanac does, and keeps the time's own offset.
const nearestMinute = (time) => hourMinute(new Date(Date.parse(`${time.slice(0, 19)}Z`) + 30_000).toISOString());

function timeline({ group, steps }, x) {
  const span = (from, to) => `${at(x(Date.parse(from)))}; right: ${(100 - x(Date.parse(to))).toFixed(2)}%`;
  const current = steps.findLast((step) => Date.parse(step.at) <= now());
  const changes = steps.length > 1 ? steps.slice(1) : steps;
  return h("div.plan", null,
    h("h3", null, groupName(group)),
    h("div.track", { "aria-hidden": "true" },
      night.sunset && night.sunrise && h("i.dark", { style: span(night.sunset, night.sunrise) }),
      steps.map((step, i) => step.level > 0 &&
        h("i.burn", { style: `${span(step.at, steps[i + 1]?.at ?? night.to)}; height: ${step.level}%` })),
      h("i.now", { style: at(x(now())) })),
    h("ol.steps", null, changes.map((step) =>
      h(step === current ? "li.current" : "li", null, h("time", null, nearestMinute(step.at)), " ", h("b", null, level(step.level))))));
}

function draw() {
  if (!night || !now()) return;
  const [from, to] = [Date.parse(night.from), Date.parse(night.to)];
  const sun = ["sunset", "sunrise"].filter((key) => night[key]).map((key) => `${t(key)} ${nearestMinute(night[key])}`);
  fill($("tonight"),
    h("div.heading", null, h("h2", null, t("tonight.title")), h("span.muted", null, sun.join(" · "))),
    night.groups.length === 0
      ? h("p.empty", null, t(clockGood ? "tonight.none" : "tonight.unknown"))
      : [timeAxis(from, to, 6), night.groups.map((plan) => timeline(plan, scale(from, to)))]);
}

poll(() => "api/tonight", 15_000, (data) => {
  night = data;
  draw();
});
on("status", (status) => {
  clockGood = status.clock_good;
  draw(); // which moves the line for now
});
