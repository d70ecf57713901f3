// Light or dark: the system's choice, until the reader makes another.

import { byId, fill } from "./dom.js";
import { remembered } from "./storage.js";
import { capital } from "./text.js";

const chosen = remembered("localStorage", "ringseek.theme");
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

const system = () => (systemIsDark.matches ? "dark" : "light");
const other = () => ((chosen.get() ?? system()) === "dark" ? "light" : "dark");

function apply() {
  document.documentElement.style.colorScheme = chosen.get() ?? "";
  fill(byId("theme"), capital(other())).setAttribute("aria-label", `${capital(other())} theme`);
}

byId("theme").addEventListener("click", () => {
  chosen.set(other() === system() ? null : other());
  apply();
});
systemIsDark.addEventListener("change", apply);
apply();
