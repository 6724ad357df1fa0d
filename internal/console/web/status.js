// The header, the notices, and a card for each link, the broker and DREAMS.

import { $, emit, fill, h } from "./dom.js";
import { compact, duration, hourMinute, moment, number, setClock } from "./format.js";
import { t, term } from "./i18n.js";
import { poll } from "./net.js";

const tones = { up: "good", connecting: "warn", recovering: "warn" };

const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

function card({ name, kind, tone, state, figures, advice, notes }) {
  return h(`article.card.${tone}`, null,
    h("div.heading", null, h("h3", null, name), h(`span.state.${tone}`, null, state)),
    h("p.muted.kind", null, kind),
    h("dl", null, figures.map(([label, value, alarming]) =>
      h("div", null, h("dt", null, t(label)), h(alarming && value ? "dd.warn" : "dd", { title: number(value) }, compact(value))))),
    advice && h("p.advice", null, advice),
    notes.filter(Boolean).map((note) => h("p.note", null, note)));
}

function linkCard(link) {
  const errors = Object.entries(link.errors).filter(([, n]) => n > 0);
  return card({
    name: link.name,
    kind: [t(link.modbus ? "link.modbus" : "link.module"), !link.modbus && link.model].filter(Boolean).join(" · "),
    tone: tones[link.state] ?? "bad",
    state: term("state", link.state),
    figures: [["link.devices", link.devices], ["link.frames", link.received], ["link.errors", sum(errors.map(([, n]) => n)), true]],
    advice: term("advice", link.state, null),
    notes: [errors.map(([kind, n]) => `${term("error", kind)} ${number(n)}`).join(" · "), link.state !== "up" && link.error],
  });
}

function brokerCard(broker) {
  const dropped = broker.dropped_events + broker.dropped_readings;
  const stored = broker.events + broker.readings;
  const state = !broker.connected ? "down" : broker.listening ? "up" : "deaf";
  return card({
    name: "MQTT",
    kind: broker.broker,
    tone: { up: "good", deaf: "warn", down: "bad" }[state],
    state: term("state", state),
    figures: [["broker.waiting", stored + broker.states + broker.replies, state !== "up"], ["broker.sent", broker.published], ["broker.connects", broker.connects]],
    advice: term("advice", state === "down" ? "broker" : state, null),
    notes: [stored > 0 && state !== "up" && t("broker.backlog", broker), dropped > 0 && t("dropped", { n: dropped }), state !== "up" && broker.last_error],
  });
}

function dreamsCard(dreams) {
  const dropped = sum(dreams.sites.map((site) => site.dropped));
  return card({
    name: "DREAMS",
    kind: dreams.connected ? dreams.remote : dreams.last_heard ? t("dreams.heard", { time: moment(dreams.last_heard) }) : t("dreams.never"),
    tone: dreams.connected ? "good" : "warn",
    state: term("state", dreams.connected ? "up" : "waiting"),
    figures: [["dreams.sites", dreams.sites.length], ["dreams.backlog", sum(dreams.sites.map((site) => site.backlog)), true], ["link.errors", dreams.bad_frames, true]],
    notes: [
      dropped > 0 && t("dropped", { n: dropped }),
      ...dreams.sites.map((site) => !site.live && t("dreams.silent", { address: String(site.address) })),
    ],
  });
}

function notices({ clock_good, store }) {
  return [
    !clock_good && [t("notice.clock")],
    store.error && [t("notice.store"), h("small", null, store.error)],
    store.damage && [t("notice.damage"), h("small", null, store.damage)],
  ].filter(Boolean);
}

// verdict names the worst thing that is wrong.
function verdict(status) {
  const faults = sum(Object.values(status.fault_counts ?? {}));
  if (status.links.some((link) => link.state !== "up")) return ["bad", t("verdict.link")];
  if (faults > 0) return ["bad", t("verdict.faults", { n: faults })];
  if (status.devices.offline > 0) return ["warn", t("verdict.offline", { n: status.devices.offline })];
  if (notices(status).length > 0) return ["warn", t("verdict.check")];
  if (status.broker?.listening === false || status.dreams?.connected === false) return ["warn", t("verdict.uplink")];
  return ["good", t("verdict.good")];
}

function draw(status) {
  setClock(status.time);
  document.title = `${status.id} · lampgate`;
  fill($("cabinet"), status.id);
  fill($("clock"), `${status.time.slice(0, 10)} ${hourMinute(status.time)}`);
  fill($("about"), t("about", { version: status.version, time: duration(status.uptime_seconds) }));
  const [tone, words] = verdict(status);
  fill($("verdict"), h(`span.state.${tone}`, null, words));
  fill($("notices"), notices(status).map((notice) => h("p.notice", null, notice)));
  fill($("links"), status.links.map(linkCard), status.broker && brokerCard(status.broker), status.dreams && dreamsCard(status.dreams));
  emit("status", status);
}

function reached(ok) {
  $("lost").hidden = ok;
  document.body.classList.toggle("stale", !ok);
}

poll(() => "api/status", 2000, draw, { reached });
