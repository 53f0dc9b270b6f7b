// Asks for the token when it is needed.

import { forgetToken, get, hasToken, keepToken } from "./api.js";
import { ask, complaint, labelled, textInput } from "./dialog.js";
import { byId, show } from "./dom.js";

/** From a link that ends in `#token=…`, which a browser sends to no server. */
export function takeTokenFromLink() {
  const token = /^#token=([!-~]+)$/.exec(location.hash)?.[1];
  if (!token) return;
  keepToken(token);
  history.replaceState(null, "", location.pathname);
}

/** Says whether the tab has the token, after asking the user if it had none. */
export async function unlock() {
  if (hasToken()) return true;
  const input = textInput({ name: "token", type: "password", autocomplete: "current-password" });
  const note =
    "The text of the file that http.token_file names. This tab keeps it until it closes.";
  return ask("Unlock", labelled("Token", input, note), "Unlock", async () => {
    const token = input.value.trim();
    if (!/^[!-~]+$/.test(token)) throw complaint(input, "that is not the token");
    await get("access", token).catch((error) => Promise.reject(complaint(input, error.message)));
    keepToken(token);
  });
}

export const toggleLock = () => (hasToken() ? forgetToken() : unlock());

export const showLock = () => show("lock", hasToken() ? "Lock" : "Unlock");

/** A site with no token shows nothing that would change it. */
export async function learnAccess() {
  const { token_configured } = await get("access");
  document.body.classList.toggle("changeable", token_configured);
  byId("read-only").hidden = token_configured;
}
