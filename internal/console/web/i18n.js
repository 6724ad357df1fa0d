// Chooses the language, and looks up its words.

import { emit } from "./dom.js";
import en from "./lang/en.js";
import zhTW from "./lang/zh-TW.js";

const languages = { en, "zh-TW": zhTW };

export let language = remembered() ?? preferred();

function preferred() {
  const first = navigator.languages.find((tag) => /^(zh|en)\b/i.test(tag));
  return /^zh/i.test(first) ? "zh-TW" : "en";
}

function remembered() {
  try {
    return Object.keys(languages).find((tag) => tag === localStorage.getItem("language"));
  } catch {
    return undefined; // storage is blocked
  }
}

export function switchLanguage() {
  language = language === "en" ? "zh-TW" : "en";
  try {
    localStorage.setItem("language", language);
  } catch {
    // The choice then lasts as long as the page.
  }
  translatePage();
}

// t returns the words for key, with values in place of their {names}. A key
// that ends in ".one" is used instead when n is 1.
export function t(key, values = {}) {
  const words = languages[language];
  const text = (values.n === 1 && words[`${key}.one`]) || (words[key] ?? key);
  return text.replace(/\{(\w+)\}/g, (_, name) => {
    const value = values[name];
    return typeof value === "number" ? value.toLocaleString(language) : value;
  });
}

// term translates one of the gateway's own words, or gives the fallback if it is a new one.
export const term = (kind, word, fallback = word) => languages[language][`${kind}.${word}`] ?? fallback;

export function translatePage() {
  document.documentElement.lang = language;
  for (const element of document.querySelectorAll("[data-t]")) element.textContent = t(element.dataset.t);
  for (const element of document.querySelectorAll("[data-t-label]")) {
    element.ariaLabel = t(element.dataset.tLabel);
    if (element instanceof HTMLInputElement) element.placeholder = t(element.dataset.tLabel);
  }
  emit("language");
}
