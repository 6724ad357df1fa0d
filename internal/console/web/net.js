// Talks to the gateway. Nothing is asked while the page is out of view.

import { emit, on } from "./dom.js";

const patience = 15_000;

let active = false;

// setActive starts or stops all polling: it waits for the password.
export function setActive(value) {
  active = value;
  emit("wake");
}

export const awake = () => active && !document.hidden;

document.addEventListener("visibilitychange", () => emit("wake"));

// call is fetch, and reports a session that has ended.
export async function call(path, options) {
  const response = await fetch(path, options);
  if (response.status === 401 && path !== "session") emit("locked");
  return response;
}

export const post = (path, body) =>
  call(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

// command returns the gateway's reply, or {lost: true} if none came.
export async function command(path, body = {}) {
  try {
    return await (await post(`api/${path}`, body)).json();
  } catch {
    return { lost: true };
  } finally {
    emit("wake"); // to show what it did
  }
}

// poll keeps draw up to date with the JSON at path(), which is null while there
// is nothing to ask. It returns a function that asks again at once.
export function poll(path, period, draw, { missing, reached } = {}) {
  let timer, asking, tag, data;

  async function ask() {
    clearTimeout(timer);
    asking?.abort();
    const url = awake() && path();
    if (!url) return;

    const mine = (asking = new AbortController());
    const began = performance.now();
    const late = setTimeout(() => mine.abort("late"), patience);
    let fresh = false;
    try {
      const headers = tag?.url === url ? { "If-None-Match": tag.value } : {};
      const response = await call(url, { headers, signal: mine.signal });
      if (response.ok) {
        data = await response.json();
        tag = { url, value: response.headers.get("ETag") };
        fresh = true;
      } else if (response.status === 404) {
        tag = data = undefined;
        missing?.();
      }
      reached?.(response.status < 500);
    } catch {
      if (mine.signal.aborted && mine.signal.reason !== "late") return;
      reached?.(false);
    } finally {
      clearTimeout(late);
    }
    if (asking !== mine) return;
    // A gateway or a modem that is slow to answer is asked less often.
    timer = setTimeout(ask, Math.max(period, Math.min(5 * (performance.now() - began), patience)));
    if (fresh) draw(data);
  }

  on("wake", ask);
  on("language", () => data && path() && draw(data));
  return (forget) => {
    if (forget) tag = data = undefined;
    ask();
  };
}
