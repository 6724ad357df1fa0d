// The dialog for one device or one group.

import { drawEndpoints } from "./attributes.js";
import { aim, programmed } from "./control.js";
import { $, fill, h, on, onClick } from "./dom.js";
import { deviceName, groupName, level, moment } from "./format.js";
import { t, term } from "./i18n.js";
import { poll } from "./net.js";

let subject; // {device} or {group}

const fact = (label, value) => value && h("div", null, h("dt", null, t(label)), h("dd", null, value));

function drawDevice(device) {
  const { lamp } = device;
  if (!subject.aimed) aim(lamp && device.device, lamp?.level);
  subject.aimed = true;
  programmed(lamp?.reason);
  fill($("sheet-title"), deviceName(device));
  fill($("sheet-state"),
    lamp && h("span.big", null, level(lamp.level)),
    device.faults
      ? h("span.state.bad", null, device.faults.map((name) => term("fault", name)).join(t("comma")))
      : h(`span.state.${device.online ? "good" : "bad"}`, null, t(device.online ? "online" : "offline")));
  fill($("sheet-facts"),
    !device.online && h("p.muted", null, t("device.stale")),
    h("dl.facts", null,
      fact("device.target", lamp?.reason && [
        `${level(lamp.target)} · ${term("reason", lamp.reason)}`,
        lamp.until && ` · ${t("device.until", { time: moment(lamp.until) })}`,
      ]),
      fact("device.address", h("code", null, device.device)),
      fact("device.module", device.module),
      fact("device.groups", device.groups.join(t("comma")))));
  drawEndpoints(device);
}

function drawGroup({ matched }) {
  programmed(true);
  fill($("sheet-state"), t("group.size", { n: matched }));
}

function path() {
  if (!$("sheet").open) return null;
  if (subject.device) return `api/devices/${subject.device}`;
  return `api/devices?${new URLSearchParams({ group: subject.group, show: "lamps", limit: 1 })}`;
}

const ask = poll(path, 1500, (data) => (subject.device ? drawDevice(data) : drawGroup(data)), {
  missing() {
    fill($("sheet-state"), h("span.state.bad", null, t(subject.device ? "code.65" : "code.258")));
    for (const id of ["sheet-facts", "endpoints"]) fill($(id));
    aim(null);
    subject.aimed = false;
  },
});

function open(what, title) {
  subject = what;
  fill($("sheet-title"), title);
  for (const id of ["sheet-state", "sheet-facts", "result", "endpoints"]) fill($(id));
  aim(what.group && `group/${encodeURIComponent(what.group)}`);
  if (!$("sheet").open) $("sheet").showModal();
  ask(true);
}

onClick(document, "[data-device]", ({ dataset }) => open({ device: dataset.device }, deviceName(dataset)));
on("group", (group) => open({ group }, group === "all" ? groupName(group) : t("group.named", { name: group })));
$("sheet").addEventListener("click", (event) => event.target === $("sheet") && $("sheet").close()); // its backdrop
