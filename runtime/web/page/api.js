// Requests to the gateway. The token is kept for this tab, until it is closed.

import { el } from "./dom.js";

const PATIENCE_MS = 5000;
/** An edit starts every plugin anew, and a recording has to be packed. */
const LONG_PATIENCE_MS = 60000;
const TOKEN_KEY = "token";

export const hasToken = () => sessionStorage.getItem(TOKEN_KEY) != null;
export const keepToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN_KEY);

/** A refusal becomes an error with the gateway's words and its `status`. */
async function request(route, { patienceMs, token = sessionStorage.getItem(TOKEN_KEY), ...rest }) {
  const headers = token == null ? {} : { Authorization: `Bearer ${token}` };
  const signal = AbortSignal.timeout(patienceMs);
  const response = await fetch(`api/v1/${route}`, { ...rest, headers, signal });
  if (response.ok) return response;
  // Each further try with a token that has been replaced would count as a guess.
  if (response.status === 401 && token === sessionStorage.getItem(TOKEN_KEY)) forgetToken();
  throw Object.assign(new Error((await response.text()).trim()), { status: response.status });
}

export const get = async (route, token) =>
  (await request(route, { patienceMs: PATIENCE_MS, token })).json();

export const send = (method, route, body) =>
  request(route, { method, body: JSON.stringify(body), patienceMs: LONG_PATIENCE_MS });

/** Saves what a link leads to. Following it would not send the token. */
export async function download(link) {
  const response = await send("GET", link.getAttribute("href").replace("api/v1/", ""));
  const named = /filename="(.+)"/.exec(response.headers.get("Content-Disposition"));
  const href = URL.createObjectURL(await response.blob());
  Object.assign(el("a"), { href, download: named?.[1] ?? link.download }).click();
  setTimeout(() => URL.revokeObjectURL(href), LONG_PATIENCE_MS);
}
