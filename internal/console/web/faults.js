// The open faults.

import { $, fill, h, on } from "./dom.js";
import { deviceName, moment, number, since } from "./format.js";
import { t, term } from "./i18n.js";

function figures(attrs = {}) {
  return Object.entries(attrs)
    .map(([name, value]) => term("figure", name, `${name} {}`).replace("{}", number(value, 1)))
    .join(" · ");
}

function entry(fault) {
  const devices = fault.devices ?? [];
  const detail = [fault.cause && term("cause", fault.cause), figures(fault.attrs)].filter(Boolean).join(" · ");
  return h("li", null,
    h("div.heading", null,
      h("strong", { title: fault.name }, term("fault", fault.name)),
      fault.since && h("span.muted", { title: moment(fault.since) }, t("time.ago", { time: since(fault.since) }))),
    h("div.chips", null,
      fault.group && h("span", null, t("group.named", { name: fault.group })),
      fault.module && fault.count !== 1 && h("span", null, t("module.named", { name: fault.module })),
      devices.map((device) => h("button.chip", { "data-device": device.device }, deviceName(device))),
      fault.count > devices.length && h("span.muted", null, t("more", { n: fault.count - devices.length }))),
    detail && h("p.muted", null, detail));
}

on("status", ({ faults, fault_counts: counts = {} }) => {
  const total = Object.values(counts).reduce((a, b) => a + b, 0);
  fill($("faults"),
    h("div.heading", null, h("h2", null, t("faults.title")), total > 0 && h("span.count", null, number(total))),
    total === 0
      ? h("p.state.good", null, t("faults.none"))
      : h("ul", null, faults.map(entry), total > faults.length && h("li.muted", null, t("more", { n: total - faults.length }))));
});
