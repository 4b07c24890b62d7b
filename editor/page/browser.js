/** The page in a browser, which reaches its server by HTTP. */

import { App } from "./app.js";

const token = new URLSearchParams(location.search).get("token");
const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };

/** @type {Send} */
async function send(request) {
  const response = await fetch("/api", { method: "POST", headers, body: request });
  if (response.status === 413) return JSON.stringify({ error: await response.text() });
  if (!response.ok) throw new Error(await response.text());
  return response.text();
}

export const app = new App(send);
await app.open(document.body);
