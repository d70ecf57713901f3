// Asking for the token. It is kept for this tab alone, and goes only in a header.

import { token } from "./api.js";
import { byId, fill } from "./dom.js";

const WRONG = "That is not this peer's token.";

/** Hide the page until a token has been typed. Call it again if the peer refuses that one. */
export async function askForToken() {
  fill(byId("token-error"), token.get() !== null && WRONG);
  token.set(null);
  showLock(true);
  byId("token").focus();
  for (;;) {
    await new Promise((resolve) =>
      byId("unlock").addEventListener("submit", resolve, { once: true })
    );
    const typed = byId("token").value.trim();
    byId("token").value = "";
    // No token has other characters, and a header could not carry them all.
    if (/^[ -~]+$/.test(typed)) return token.set(typed);
    fill(byId("token-error"), WRONG);
  }
}

export function showLock(locked) {
  byId("unlock").hidden = !locked;
  document.querySelector("main").hidden = locked;
  byId("forget-token").hidden = token.get() === null;
}

byId("unlock").addEventListener("submit", (event) => event.preventDefault());
byId("forget-token").addEventListener("click", () => {
  token.set(null);
  // Nothing that the token fetched should stay in the document.
  location.reload();
});
