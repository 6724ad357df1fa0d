// Shows either the page or the form for its password.

import { $, on } from "./dom.js";
import { duration } from "./format.js";
import { t } from "./i18n.js";
import { call, post, setActive } from "./net.js";

function show(unlocked) {
  $("app").hidden = $("verdict").hidden = $("clock").hidden = !unlocked;
  $("signin").hidden = unlocked;
  setActive(unlocked);
  if (unlocked) return;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  $("password").focus();
}

export async function start() {
  try {
    const response = await call("session");
    $("signout").hidden = !(await response.json()).signed_in;
    $("lost").hidden = true;
    show(response.ok);
  } catch {
    $("lost").hidden = false;
    setTimeout(start, 3000);
  }
}

async function signIn(password) {
  const response = await post("session", { password }).catch(() => null);
  if (!response) return t("signin.unreachable");
  if (response.status === 429) return t("signin.wait", { time: duration(Number(response.headers.get("Retry-After"))) });
  if (!response.ok) return t("signin.wrong");
  $("password").value = "";
  await start();
  return $("app").hidden ? t("signin.cookies") : "";
}

$("signin").addEventListener("submit", async (event) => {
  event.preventDefault();
  $("signin-result").textContent = "";
  $("signin-result").textContent = await signIn($("password").value);
  $("password").select();
});

$("signout").addEventListener("click", async () => {
  await call("session", { method: "DELETE" });
  location.reload(); // which also forgets what the page has shown
});

on("locked", () => show(false));
