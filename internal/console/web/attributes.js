// A device's endpoints with their attributes, to read and to write.

import { $, fill, h, onClick } from "./dom.js";
import { moment } from "./format.js";
import { t, term } from "./i18n.js";
import { run } from "./result.js";

let device, editing;

// shown writes a value exactly as the device gave it, with no rounding.
function shown(value) {
  if (value === null) return "—";
  if (Array.isArray(value)) return value.map(shown).join(", ") || "—";
  if (typeof value === "object") return `${value.at} ${t(value.on ? "on" : "off")}`; // a timer's entry
  return typeof value === "boolean" ? t(value ? "yes" : "no") : String(value);
}

// gloss says what an attribute is: V.R is a V.
const gloss = (name) => term("attr", name, null) ?? term("attr", name.split(".")[0], "");

function row({ name, value, unit, writable, action }, endpoint) {
  return h("tr", null,
    h("th", { scope: "row" }, h("code", null, name), " ", h("span.muted", null, gloss(name))),
    h("td.number", null, !action && shown(value), value !== null && unit && h("span.muted", null, ` ${unit}`)),
    h("td.edit", null, writable && h("button.chip", { "data-edit": name, "data-endpoint": endpoint }, t("edit.open"))));
}

// The sheet has told the target and its reason already.
const isTheDevices = ({ name, writable }) => writable || !["TARGET", "REASON", "UNTIL"].includes(name);

function section({ endpoint, cluster, kind, time, attrs }) {
  return h("section", null,
    h("div.heading", null,
      h("h3", null, term("cluster", cluster, kind), " ", h("span.muted", null, t("endpoint", { endpoint, cluster }))),
      h("span.muted", null, time ? moment(time) : t("endpoint.unread")),
      h("button.chip", { "data-read": endpoint }, t("endpoint.read"))),
    h("table", null, h("tbody", null, attrs.filter(isTheDevices).map((attr) => row(attr, endpoint)))));
}

export function drawEndpoints(detail) {
  device = detail;
  const [own, ...functions] = device.endpoints;
  fill($("endpoints"), [...functions, own].map(section));
}

// parse takes JSON, or else text such as 18:30. A Chinese keyboard may have typed full-width digits.
function parse(typed) {
  const text = typed.normalize("NFKC").trim();
  try {
    const value = JSON.parse(text);
    return typeof value === "number" && !Number.isFinite(value) ? text : value; // which would be sent as null
  } catch {
    return text;
  }
}

onClick($("endpoints"), "[data-read]", ({ dataset }) =>
  run($("result"), `get/${device.device}/${dataset.read}`, {}, t("done.read")));

onClick($("endpoints"), "[data-edit]", ({ dataset }) => {
  const attr = device.endpoints.find((e) => e.endpoint === Number(dataset.endpoint)).attrs.find((a) => a.name === dataset.edit);
  editing = { path: `set/${device.device}/${dataset.endpoint}`, name: attr.name };
  fill($("editor-title"), `${attr.name} ${gloss(attr.name)}`, attr.unit && ` (${attr.unit})`);
  fill($("editor-result"));
  $("editor-warning").hidden = !attr.action;
  $("editor-value").value = attr.value === null ? "" : typeof attr.value === "string" ? attr.value : JSON.stringify(attr.value);
  $("editor").showModal();
  $("editor-value").select();
});

$("editor-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const mine = editing;
  const done = t("done.write", mine);
  $("editor-write").disabled = true;
  const worked = await run($("editor-result"), mine.path, { attrs: { [mine.name]: parse($("editor-value").value) } }, done);
  $("editor-write").disabled = false;
  if (!worked || editing !== mine) return;
  $("editor").close();
  fill($("result"), h("p.result.good", null, done));
});
$("editor-cancel").addEventListener("click", () => $("editor").close());
