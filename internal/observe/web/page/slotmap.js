// Colours the slot map by bytes or by load, from the node's running totals.

import { bytes, element } from "./text.js";

let last;

// loadSince is in microseconds a second. Totals start again when a slot gets another primary.
function loadSince(before, now) {
  const seconds = (new Date(now.at) - new Date(before.at)) / 1000;
  return now.load_usec.map((total, i) => Math.max(0, total - before.load_usec[i]) / seconds);
}

// heatBars returns a bar for each run of slots and a note on the scale, or nothing if the map is no news.
export function heatBars(map, measure, slotCount) {
  const before = last;
  last = map;
  if (measure === "load" && before?.at === map.at) return undefined;
  if (measure === "load" && !before) return { bars: [], note: "Measuring…" };
  const values = measure === "load" ? loadSince(before, map) : map.bytes;
  const describe = measure === "load" ? (micros) => `${(micros / 1e4).toFixed(1)}% of a core` : bytes;
  const most = Math.max(...values);
  const width = slotCount / values.length;
  const bars = values.map((value, i) => {
    const bar = element("div", "heat");
    bar.title = `Slots ${i * width}-${(i + 1) * width - 1}: ${describe(value)}`;
    bar.style.left = `${(100 * i) / values.length}%`;
    bar.style.width = `${100 / values.length}%`;
    // The root keeps warm slots visible beside one that is far hotter.
    bar.style.opacity = most > 0 ? Math.sqrt(value / most) : 0;
    return bar;
  });
  return { bars, note: `The strongest colour is ${describe(most)} in ${width} slots` };
}

// forgetHeat makes the next load start from a new sample.
export function forgetHeat() {
  last = undefined;
}
