// The DREAMS point tables. They are asked for only while they are open.

import { $, fill, h, on } from "./dom.js";
import { language, t, term } from "./i18n.js";
import { inChinese } from "./lang/points.zh-TW.js";
import { poll } from "./net.js";

function row(point) {
  const source = point.source ?? t("points.unbound"); // under the name on a phone, and in its own column otherwise
  const unit = point.unit?.replace(/^(?=\d)/, "× ");
  return h(point.source ? "tr" : "tr.muted", null,
    h("th", { scope: "row" }, h("code", null, point.point)),
    h("td", null, language === "en" ? point.name : inChinese(point.name), h("small.source", null, source)),
    h("td.number", null, point.value ?? "—", point.value !== null && unit && h("span.muted", null, ` ${unit}`),
      point.stale && h("small.muted", null, t("points.stale"))),
    h("td.source", null, source));
}

function table(site) {
  return h("section", null,
    h("div.heading", null,
      h("h3", null, t("points.site", { address: String(site.address) }), " · ", term("profile", site.profile)),
      h("span.muted", null, t("points.backlog", { n: site.backlog }))),
    !site.live && h("p.notice", null, t("dreams.silent", { address: String(site.address) }), h("small", null, site.error)),
    h("table", null,
      h("thead", null, h("tr", null, ["point", "name", "number", "source"].map((column) => h(`th.${column}`, null, t(`points.${column}`))))),
      h("tbody", null, site.points.map(row))));
}

const ask = poll(() => $("dreams").open && "api/dreams", 2000, ({ sites }) => fill($("points"), sites.map(table)));

$("dreams").addEventListener("toggle", () => ask());
on("status", (status) => ($("dreams").hidden = !status.dreams));
