// Says how a command went. It claims success only if the gateway has.

import { fill, h } from "./dom.js";
import { deviceName } from "./format.js";
import { t, term } from "./i18n.js";
import { command } from "./net.js";

const maxListed = 8;

function describe(reply, done) {
  if (reply.lost) return h("p.result.bad", null, t("result.lost"));
  if (!reply.error) return h("p.result.good", null, done);
  const failed = reply.failed ?? [];
  if (failed.length === 0) {
    return h("p.result.bad", null, term("code", reply.code, t("result.failed")), h("small", null, reply.error));
  }
  const total = failed.length + (reply.failed_omitted ?? 0);
  return h("div.result.bad", null,
    t("result.partly", { ok: reply.ok, n: total }),
    failed.slice(0, maxListed).map((failure) =>
      h("small", null, h("button.chip", { "data-device": failure.device }, deviceName(failure)), " ", term("code", failure.code, failure.error))),
    total > maxListed && h("small", null, t("more", { n: total - maxListed })));
}

// run sends a command, shows its progress in place, and reports whether it
// worked. If place has been given to something else since, it is left alone.
export async function run(place, path, body, done) {
  const waiting = h("p.result.muted", null, t("result.waiting"));
  place.replaceChildren(waiting);
  const reply = await command(path, body);
  if (waiting.isConnected) fill(place, describe(reply, done));
  return !reply.lost && !reply.error;
}
