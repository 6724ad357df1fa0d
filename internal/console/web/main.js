// Starts the page. Each module draws one part of it, and polls for itself.

import { $, on } from "./dom.js";
import { switchLanguage, t, translatePage } from "./i18n.js";
import { start } from "./signin.js";
import "./status.js";
import "./faults.js";
import "./lamps.js";
import "./tonight.js";
import "./power.js";
import "./sheet.js";
import "./points.js";
import "./frames.js";

on("language", () => ($("language").textContent = t("language.other")));
$("language").addEventListener("click", switchLanguage);

translatePage();
start();
