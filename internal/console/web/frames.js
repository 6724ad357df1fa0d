// Decoded frames, live, newest first. The gateway decodes them only while this is open and in view.

import { $, fill, h, on, onClick } from "./dom.js";
import { t, term } from "./i18n.js";
import { awake, call } from "./net.js";

const maxRows = 200;
const arrows = { sent: "→", received: "←", discarded: "✕" };
const list = $("frames-list");
const frameOf = new WeakMap();

let stream; // its AbortController
let paused = false;

function row(frame) {
  const element = h(`details.frame.${frame.error || frame.direction === "discarded" ? "broken" : frame.direction}`, null,
    h("summary", null,
      h("time", null, `${frame.time.slice(11, 19)}.${(frame.time.match(/\.(\d+)/)?.[1] ?? "").padEnd(3, "0").slice(0, 3)}`),
      h("b", { title: term("direction", frame.direction) }, `${arrows[frame.direction]} ${frame.link}`),
      h("span", null, frame.summary, frame.error && ` ${frame.error}`)));
  frameOf.set(element, frame);
  return element;
}

function details({ hex, fields = [] }) {
  return h("div", null, h("p", null, hex), h("table", null, h("tbody", null, fields.map((field) =>
    h("tr", null, h("th", { scope: "row" }, field.name), h("td.muted", null, field.hex), h("td", null, field.meaning))))));
}

function add(frames) {
  const text = $("frames-filter").value.trim().toUpperCase();
  const wanted = (frame) => `${frame.link} ${frame.summary} ${frame.hex}`.toUpperCase().includes(text);
  for (const frame of frames.slice(-maxRows)) {
    if (frame.missed) list.prepend(h("p.muted", null, t("frames.missed", { n: frame.missed })));
    if (wanted(frame)) list.prepend(row(frame));
  }
  while (list.childElementCount > maxRows) list.lastChild.remove();
}

async function read(signal) {
  const response = await call(`api/frames?${new URLSearchParams({ link: $("frames-link").value })}`, { signal });
  if (!response.ok) return (await response.json()).error;
  fill($("frames-state"), t("frames.live"));
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done && !signal.aborted;) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    add(lines.map((line) => JSON.parse(line)));
  }
}

// follow starts or stops the stream, as the page now needs.
async function follow() {
  fill($("frames-pause"), t(paused ? "frames.go" : "frames.pause"));
  if (paused || !$("frames").open || !awake()) {
    stream?.abort();
    stream = null;
    fill($("frames-state"), t("frames.paused"));
    return;
  }
  if (stream) return;
  const mine = (stream = new AbortController());
  const why = await read(mine.signal).catch(() => undefined);
  if (stream !== mine) return;
  stream = null;
  fill($("frames-state"), t("frames.broken"), why && ` (${why})`);
  setTimeout(follow, 3000);
}

function pause(value) {
  paused = value;
  follow();
}

function restart() {
  stream?.abort();
  stream = null;
  fill(list);
  pause(false);
}

// A frame that is opened would be scrolled away by the next ones.
onClick(list, "summary", ({ parentNode: element }) => {
  if (element.childElementCount === 1) element.append(details(frameOf.get(element)));
  pause(true);
});
onClick(document, "a[href='#frames']", () => ($("frames").open = true));
$("frames").addEventListener("toggle", follow);
$("frames-pause").addEventListener("click", () => pause(!paused));
$("frames-link").addEventListener("change", restart);
$("frames-filter").addEventListener("input", () => {
  fill(list);
  pause(false);
});
on("wake", follow);
on("language", () => {
  if (stream) fill($("frames-state"), t("frames.live"));
  follow();
});
on("status", ({ links, dreams }) => {
  const names = [...links.map((link) => link.name), ...(dreams ? ["dreams"] : [])];
  fill($("frames-link"), h("option", { value: "" }, t("frames.all")), names.map((name) => h("option", { value: name }, name)));
});
