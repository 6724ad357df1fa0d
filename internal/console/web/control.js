// Sets, blinks or resumes a lamp or a group.

import { $, fill, on, onClick } from "./dom.js";
import { t } from "./i18n.js";
import { run } from "./result.js";

const fields = $("control").querySelector("fieldset");

let target;

// aim points the controls at a device's address or at "group/NAME", or hides them for null.
export function aim(path, level) {
  target = path && { path, group: path.startsWith("group/") };
  $("control").hidden = !path;
  fields.disabled = false;
  choose(level ?? 100);
}

// programmed offers what makes sense only with a program to return to.
export function programmed(has) {
  $("hold").parentNode.hidden = $("resume").hidden = !has;
  if (!has) $("hold").value = "";
}

function choose(level) {
  $("level").value = level;
  for (const preset of $("presets").children) preset.ariaPressed = preset.value === $("level").value;
  fill($("apply"), $("level").value === "0" ? t("control.off") : t("control.set", { level: $("level").value }));
}

async function send(verb, body, done) {
  const [mine, focused] = [target, document.activeElement];
  fields.disabled = true; // so that commands cannot overtake each other
  const endpoint = verb === "set" && !mine.group ? "/1" : ""; // any will do: these are for the whole lamp
  await run($("result"), `${verb}/${mine.path}${endpoint}`, body, done);
  if (target !== mine) return;
  fields.disabled = false;
  focused?.focus({ preventScroll: true });
}

function apply() {
  const level = $("level").valueAsNumber;
  send("set", { attrs: { TARGET: level }, for: $("hold").value || undefined }, t(level === 0 ? "done.off" : "done.set", { level }));
}

// One tap sets a lamp. A group takes a second one, since a slip would darken a street.
onClick($("presets"), "button", (preset) => {
  choose(preset.value);
  if (!target.group) apply();
});
$("level").addEventListener("input", () => choose($("level").value));
$("control").addEventListener("submit", (event) => {
  event.preventDefault();
  apply();
});
$("blink").addEventListener("click", () => send("blink", {}, t("done.blink")));
$("resume").addEventListener("click", () => send("set", { resume: true }, t("done.resume")));
on("language", () => choose($("level").value));
