// The lamps as tiles, and the other devices. The gateway filters and pages
// them, so ten thousand cost the browser no more than a few hundred.

import { $, emit, fill, h, on } from "./dom.js";
import { deviceName, groupName, learnNames, level } from "./format.js";
import { t, term } from "./i18n.js";
import { poll } from "./net.js";

const pageSize = 300;
const roomy = 60; // tiles, above which they are small
const maxOthers = 60;

let offset = 0;

const query = (more) =>
  `api/devices?${new URLSearchParams({ group: $("group").value || "all", q: $("search").value.normalize("NFKC"), ...more })}`;

// caption cuts a name before the number that ends it, since that is what tells lamps apart.
function caption(device, small) {
  const [, street, pole] = device.name?.match(/^(.*?)(\d{1,4}\D{0,2})$/) ?? deviceName(device).match(/^(.*?)(.{0,3})$/u);
  return h("span.name", null, !small && h("span", null, street), pole);
}

function tile(device, small) {
  const { lamp, online, faults = [] } = device;
  const lit = online && lamp?.level > 0;
  const state = !online ? t("offline") : lamp ? level(lamp.level) : kinds(device);
  const classes = [lit && "lit", !online && "offline", faults.length > 0 && "fault", lamp?.reason === "override" && "override"];
  const label = [deviceName(device), state, ...faults.map((name) => term("fault", name))].join(", ");
  return h(["button.tile", ...classes.filter(Boolean)].join("."),
    { "data-device": device.device, title: label, "aria-label": label, style: lit && `--level: ${lamp.level}%` },
    caption(device, small),
    !small && h("b", null, online && faults.length > 0 ? t("legend.fault") : state));
}

const inUse = (cluster) => cluster !== 255;
const kinds = (device) => [...new Set(device.clusters.filter(inUse).map((cluster) => term("cluster", cluster, `#${cluster}`)))].join(" · ");

function drawLamps({ devices, matched, groups }) {
  if (offset > 0 && offset >= matched) return turnTo(0);
  learnNames(devices);
  const chosen = $("group").value || "all";
  fill($("group"), groups.map((group) => h("option", { value: group }, groupName(group))));
  $("group").value = chosen;

  const small = matched > roomy;
  const narrowed = $("search").value || chosen !== "all" || $("show").value !== "lamps";
  $("tiles").classList.toggle("small", small);
  fill($("tiles"), devices.map((device) => tile(device, small)), matched === 0 && h("p.empty", null, t(narrowed ? "lamps.unmatched" : "lamps.none")));

  $("pager").hidden = matched <= pageSize;
  $("previous").disabled = offset === 0;
  $("next").disabled = offset + pageSize >= matched;
  fill($("range"), t("range", { from: offset + 1, to: offset + devices.length, n: matched }));
}

function drawOthers({ devices, matched }) {
  $("others").hidden = matched === 0;
  fill($("others"),
    h("h2", null, t("others.title")),
    h("div.devices", null, devices.map((device) =>
      h("button.device", { "data-device": device.device },
        h(`span.state.${!device.online ? "warn" : device.faults ? "bad" : "good"}`, null, deviceName(device)),
        h("span.muted", null, !device.online ? t("offline") : device.faults?.map((name) => term("fault", name)).join(" · ") ?? kinds(device))))),
    matched > devices.length && h("p.muted", null, t("others.more", { n: matched - devices.length })));
}

const askLamps = poll(() => query({ show: $("show").value, offset, limit: pageSize }), 2000, drawLamps, {
  missing() { // the group is gone
    $("group").value = "all";
    turnTo(0);
  },
});
const askOthers = poll(() => query({ show: "others", limit: maxOthers }), 5000, drawOthers);

function turnTo(first) {
  offset = first;
  askLamps();
  askOthers();
}

let typing;
$("search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => turnTo(0), 200);
});
$("group").addEventListener("change", () => turnTo(0));
$("show").addEventListener("change", () => turnTo(0));
$("previous").addEventListener("click", () => turnTo(Math.max(0, offset - pageSize)));
$("next").addEventListener("click", () => turnTo(offset + pageSize));
$("command-group").addEventListener("click", () => emit("group", $("group").value || "all"));

on("status", ({ devices }) => fill($("census"), t("lamps.census", { lit: devices.lit, n: devices.lamps })));
