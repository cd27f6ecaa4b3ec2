// Moves the page to another node when its own stops answering, or is cut off from the rest.
// The browser goes there, so no node has to open its data to another origin.

import { chartHistories, resumeCharts } from "./charts.js";

const aliveMillis = 1500;
const guardMillis = 1000;

// The pages of the other nodes by id, as they were while this node was in touch with most of them.
let pages = new Map();
// This page runs on while the browser asks for the next one's password. Leaving again would close that prompt.
let hasLeft = false;

// isAlive needs no password, and learns only that something answered.
function isAlive(page) {
  return fetch(new URL("healthz", page), { mode: "no-cors", signal: AbortSignal.timeout(aliveMillis) }).then(() => true, () => false);
}

// guard leaves when this page's node falls silent. A report is no test of that, since it may wait seconds for other nodes.
export async function guard() {
  if (!(await isAlive(location.origin + location.pathname))) await leave();
  setTimeout(guard, guardMillis);
}

// follow notes the other nodes' pages. If the reporting node is cut off, it leaves for one on the other side.
export async function follow(report) {
  const nodes = report.shards.flatMap((shard) => shard.nodes);
  const silent = nodes.filter((node) => !node.reading);
  if (2 * silent.length > nodes.length) {
    await leave(silent.map((node) => pages.get(node.id)));
    return;
  }
  const others = nodes.filter((node) => node.addr !== report.from);
  pages = new Map(others.map((node) => [node.id, node.reading?.dashboard ?? pages.get(node.id)]));
}

// leave goes to the first of some pages to answer.
export async function leave(candidates = [...pages.values()]) {
  const tries = candidates.filter((page) => /^https?:/.test(page)).map(async (page) => ((await isAlive(page)) ? page : Promise.reject()));
  const page = await Promise.any(tries).catch(() => null);
  if (!page || hasLeft) return;
  hasLeft = true;
  location.replace(`${page}#${new URLSearchParams({ left: location.host, charts: chartHistories().join() })}`);
}

// arrive returns the host whose page sent the browser here, if one did.
export function arrive() {
  const baggage = new URLSearchParams(location.hash.slice(1));
  if (!/^[\w.:[\]-]{1,80}$/.test(baggage.get("left") ?? "")) return null;
  resumeCharts(baggage.get("charts")?.split(",") ?? []);
  history.replaceState(null, "", location.pathname);
  return baggage.get("left");
}
