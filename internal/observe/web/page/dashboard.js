// Polls the node for its report, and draws it.

import { drawCharts } from "./charts.js";
import { memoryLegend, memoryRows } from "./memory.js";
import { arrive, follow, guard, leave } from "./roam.js";
import { forgetHeat, heatBars } from "./slotmap.js";
import { bytes, clock, count, counted, duration, element, instant } from "./text.js";

const pollMillis = 1000;
const answerMillis = 10000;
const slotCount = 16384;
const shownMoves = 4;
const shownRanges = 4;
const palette = ["#2f6fb0", "#b4600f", "#27806b", "#8352ad", "#b0446a", "#6b7a1e", "#55637a", "#8a5a3c"];

const byId = (id) => document.getElementById(id);
const number = (text) => element("td", "number", text);

// A shard keeps its colour for as long as the page is open.
const colours = new Map();
function colourOf(shard) {
  if (!colours.has(shard.id)) colours.set(shard.id, palette[colours.size % palette.length]);
  return colours.get(shard.id);
}

async function ask(path, options) {
  // Built from the origin, because fetch refuses an address that holds a password.
  const response = await fetch(new URL(path, location.origin + location.pathname), options);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function setVerdict(className, text) {
  Object.assign(byId("verdict"), { className, textContent: text });
}

const cameFrom = arrive();

let drawnAt;
function draw(report) {
  if (report.at === drawnAt) return; // the node shares one report among requests that come close together
  drawnAt = report.at;
  if (report.problems.length) setVerdict("bad", counted(report.problems.length, "problem"));
  else if (report.warnings.length) setVerdict("warn", counted(report.warnings.length, "warning"));
  else setVerdict("good", "All is well");
  byId("source").textContent = `Seen from ${report.from} at ${clock(report.at)}` + (cameFrom ? `, since the page at ${cameFrom} lost touch` : "");
  byId("problems").replaceChildren(...report.problems.map((problem) => element("li", "", problem)));
  byId("warnings").replaceChildren(...report.warnings.map((warning) => element("li", "", warning)));
  byId("charts").replaceChildren(...drawCharts(report.shards.flatMap((shard) => shard.nodes)));
  byId("slots").hidden = !report.is_cluster;
  byId("slot-map").replaceChildren(...slotMap(report));
  byId("nodes").replaceChildren(...report.shards.flatMap((shard) => shard.nodes.map((node) => nodeRow(report, shard, node))));
  byId("memory").replaceChildren(...memoryRows(report.shards.flatMap((shard) => shard.nodes)));
  byId("moves").replaceChildren(...moveItems(report.moves));
  byId("events").replaceChildren(...report.events.map((event) => element("li", "", element("time", "quiet", instant(event.at)), event.text)));
  if (!searched) drawBigKeys(keysOfMoves(report.moves), "Those that moves have found. A search walks over all keys.");
}

function slotBars(ranges, className, describe) {
  return ranges.split(",").filter(Boolean).map((range) => {
    const [first, last = first] = range.split("-").map(Number);
    const bar = element("div", className);
    bar.title = `Slots ${range}: ${describe}`;
    bar.style.left = `${(100 * first) / slotCount}%`;
    bar.style.width = `${(100 * (last - first + 1)) / slotCount}%`;
    return { bar, isWide: last - first > slotCount / 8 };
  });
}

function slotMap(report) {
  const owned = report.shards.flatMap((shard) => {
    const primary = shard.nodes[0];
    return slotBars(shard.slots, primary.down ? "down" : "", primary.addr).map(({ bar, isWide }) => {
      bar.style.background = colourOf(shard);
      if (isWide) bar.append(primary.addr);
      return bar;
    });
  });
  const moving = report.moves.filter((move) => move.state === "running")
    .flatMap((move) => slotBars(move.slots, "moving", `moving from ${move.from} to ${move.to}`));
  return [...owned, ...moving.map(({ bar }) => bar)];
}

// drawHeat draws under the shards' bar, so that each hot spot shows its owner.
async function drawHeat() {
  const measure = byId("measure").value;
  const heat = measure === "shard" ? { bars: [], note: "" } : heatBars(await ask("api/slots", { signal: AbortSignal.timeout(answerMillis) }), measure, slotCount);
  if (!heat || measure !== byId("measure").value) return;
  byId("heat-map").hidden = measure === "shard";
  byId("heat-map").replaceChildren(...heat.bars);
  byId("heat-note").textContent = heat.note;
}

function stateCell(node) {
  if (node.down) return element("td", "bad", "down");
  if (node.primary) return element("td", "good", "up");
  return node.in_sync ? element("td", "good", "in sync") : element("td", "bad", "not in sync");
}

function nodeRow(report, shard, node) {
  const role = node.primary ? "primary" : "replica";
  const name = element("td", "", node.addr);
  if (node.primary) {
    const swatch = element("span", "swatch");
    swatch.style.background = colourOf(shard);
    name.prepend(swatch);
  }
  const vote = node.addr === report.leader ? ", Raft leader" : node.voter ? ", voter" : "";
  const figure = (format, field) => number(node.reading ? format(node.reading[field]) : "–");
  return element("tr", role, name, element("td", "", role, element("span", "quiet", vote)), stateCell(node),
    number(node.primary && report.is_cluster ? count(shard.slot_count) : ""), number(node.lag_bytes === null ? "" : bytes(node.lag_bytes)),
    figure(count, "keys"), figure(bytes, "dataset_bytes"), figure(bytes, "resident_bytes"),
    figure(bytes, "lazyfree_pending_bytes"), figure(count, "clients"), figure(count, "ops_per_second"));
}

function rangeText(ranges) {
  const parts = ranges.split(",").length;
  return parts > shownRanges ? `in ${parts} ranges` : ranges;
}

function paceText(move) {
  const limit = move.max_bandwidth ? ` (limit ${bytes(move.max_bandwidth)}/s)` : "";
  return move.bytes_per_second ? `, ${bytes(move.bytes_per_second)}/s${limit}, ${duration(move.seconds_left ?? 0)} left` : limit;
}

function moveItems(moves) {
  if (moves.length === 0) return [element("li", "quiet", "No slots have moved.")];
  const running = moves.filter((move) => move.state === "running");
  const ended = moves.filter((move) => move.state !== "running").slice(-shownMoves).reverse();
  return [...running, ...ended].map((move) => {
    const item = element("li", "", `${counted(move.slot_count, "slot")} (${rangeText(move.slots)}), ${move.from} → ${move.to}`);
    if (move.state === "running") {
      item.append(Object.assign(element("progress", ""), { max: Math.max(1, move.bytes_total), value: move.bytes_done }),
        element("p", "quiet", `${move.step || "starting"}: ${bytes(move.bytes_done)} of ${bytes(move.bytes_total)}${paceText(move)}`));
      if (move.waiting) item.append(element("p", "quiet", `waiting: ${move.waiting}`));
    } else {
      const outcome = move.state === "success" ? "done" : [move.state, move.reason].filter(Boolean).join(": ");
      item.append(element("p", move.state === "failed" ? "bad" : "quiet", outcome));
    }
    return item;
  });
}

function keysOfMoves(moves) {
  const latest = new Map(moves.flatMap((move) => move.big_keys ?? []).map((key) => [key.name, key]));
  return [...latest.values()].sort((a, b) => b.bytes - a.bytes).slice(0, 20);
}

function drawBigKeys(keys, note) {
  byId("big-keys").replaceChildren(...keys.map((key) => {
    const row = element("tr", "", element("td", "key", key.name), element("td", "quiet", key.type), number(bytes(key.bytes)));
    row.title = `Database ${key.db}, slot ${key.slot}` + (key.type === "string" ? "" : `, ${counted(key.elements, "element")}`);
    return row;
  }));
  byId("big-keys-note").textContent = note;
}

let searched = false;
async function search() {
  searched = byId("search").disabled = true;
  drawBigKeys([], "Searching…");
  try {
    const { keys, missing } = await ask("api/bigkeys", { method: "POST" });
    drawBigKeys(keys ?? [], `${keys?.length ? "Found" : "None"} at ${clock(Date.now())}.` + (missing ? ` Not searched: ${missing.join(", ")}.` : ""));
  } catch (error) {
    drawBigKeys([], error.message);
  }
  byId("search").disabled = false;
}

async function poll() {
  try {
    const report = await ask("api/status", { signal: AbortSignal.timeout(answerMillis) });
    draw(report);
    document.body.classList.remove("stale");
    await follow(report);
    if (report.is_cluster) await drawHeat();
  } catch (error) {
    setVerdict("bad", `This node does not answer: ${error.message}`);
    document.body.classList.add("stale");
    if (error.name === "TimeoutError") await leave();
  }
  setTimeout(poll, pollMillis);
}

byId("memory-legend").replaceChildren(...memoryLegend());
byId("search").addEventListener("click", search);
byId("measure").addEventListener("change", () => {
  forgetHeat();
  drawHeat().catch(() => {}); // the next poll says that the node does not answer
});
if (["#bytes", "#load"].includes(location.hash)) byId("measure").value = location.hash.slice(1);
if (location.hash === "#search") search();
poll();
guard();
