// The row of figures at the top, each with its recent history.

import { bytes, count, element } from "./text.js";

const keptSamples = 90;
const svgNamespace = "http://www.w3.org/2000/svg";

const charts = [
  { title: "Commands a second", format: count, measure: (now) => total(now, "ops_per_second") },
  { title: "99% of commands under", format: duration, measure: slowestPercent },
  { title: "Data, on all nodes", format: bytes, measure: (now) => total(now, "dataset_bytes") },
  { title: "Freed in the background", format: bytesASecond, measure: rateOf("freed_bytes") },
  { title: "Synced to disk", format: bytesASecond, measure: rateOf("synced_bytes") },
].map((chart) => ({ ...chart, history: [] }));

let previous = new Map();
let previousAt = performance.now();

// drawCharts takes the next sample from the nodes' readings.
export function drawCharts(nodes) {
  const now = new Map(nodes.filter((node) => node.reading).map((node) => [node.addr, node.reading]));
  const seconds = Math.max(0.1, (performance.now() - previousAt) / 1000);
  for (const chart of charts) {
    chart.history = [...chart.history, chart.measure(now, previous, seconds)].slice(-keptSamples);
  }
  previous = now;
  previousAt = performance.now();
  return charts.map(({ title, format, history }) =>
    element("div", "chart", element("span", "quiet", title), element("strong", "", format(history.at(-1))), sparkline(history)));
}

// chartHistories and resumeCharts carry the charts over to another node's page.
export function chartHistories() {
  return charts.map((chart) => chart.history.map(Math.round).join("_"));
}

export function resumeCharts(histories) {
  charts.forEach((chart, i) => {
    chart.history = (histories[i]?.split("_") ?? []).map(Number).filter((value) => Number.isFinite(value) && value >= 0);
  });
}

function total(readings, field) {
  return [...readings.values()].reduce((sum, reading) => sum + reading[field], 0);
}

// rateOf measures how fast a running total grows, so that a job between two samples shows too.
function rateOf(field) {
  return (now, before, seconds) =>
    [...now].reduce((sum, [addr, reading]) => sum + Math.max(0, (reading[field] ?? 0) - ((before.get(addr) ?? reading)[field] ?? 0)), 0) / seconds;
}

function bytesASecond(rate) {
  return `${bytes(rate)}/s`;
}

// slowestPercent bounds the 99th percentile since the last sample, in microseconds; 0 means no commands.
function slowestPercent(now, before) {
  const calls = [];
  for (const [addr, reading] of now) {
    before.get(addr)?.latency.forEach((old, bucket) => {
      calls[bucket] = (calls[bucket] ?? 0) + Math.max(0, reading.latency[bucket] - old);
    });
  }
  let left = 0.99 * calls.reduce((sum, n) => sum + n, 0);
  return left > 0 ? 2 ** calls.findIndex((n) => (left -= n) <= 0) : 0;
}

function duration(micros) {
  if (micros === 0) return "–";
  return micros < 1000 ? `${micros} µs` : `${count(Math.round(micros / 1000))} ms`;
}

function sparkline(history) {
  const top = Math.max(1, ...history);
  const line = document.createElementNS(svgNamespace, "polyline");
  line.setAttribute("points", history.map((value, i) => `${i},${35 - (33 * value) / top}`).join(" "));
  const svg = document.createElementNS(svgNamespace, "svg");
  svg.setAttribute("viewBox", `0 0 ${Math.max(1, history.length - 1)} 36`);
  svg.setAttribute("preserveAspectRatio", "none");
  svg.append(line);
  return svg;
}
