// A bar for each node that shows what its memory is for.

import { bytes, element } from "./text.js";

const parts = [
  { name: "data", colour: "#2f6fb0", size: (reading) => reading.dataset_bytes },
  { name: "incoming sync", colour: "#27806b", size: ({ memory }) => memory.loading_bytes },
  { name: "frozen views", colour: "#b4600f", size: ({ memory }) => memory.view_bytes },
  { name: "to free", colour: "#b0446a", size: ({ memory }) => memory.garbage_bytes },
  { name: "gaps", colour: "#8f98a8", size: ({ memory }) => memory.unused_bytes },
  { name: "clients", colour: "#8352ad", size: ({ memory }) => memory.client_bytes },
  { name: "log and runtime", colour: "#6b7a1e", size: ({ memory }) => Math.max(0, memory.runtime_bytes - memory.client_bytes) },
];

const total = (reading) => parts.reduce((sum, part) => sum + part.size(reading), 0);

function painted(className, colour) {
  const box = element("span", className);
  box.style.background = colour;
  return box;
}

export function memoryLegend() {
  return parts.map(({ name, colour }) => element("span", "", painted("swatch", colour), name));
}

// memoryRows draws all nodes to one scale. The outline of a bar is its node's limit, if it has one.
export function memoryRows(nodes) {
  const known = nodes.filter((node) => node.reading?.memory);
  const extent = (reading) => Math.max(1, reading.memory.limit_bytes, total(reading));
  const scale = Math.max(...known.map(({ reading }) => extent(reading)));
  return known.map(({ addr, reading }) => {
    const bar = element("div", "memory-bar", ...parts.map(({ name, colour, size }) => {
      const part = painted("", colour);
      part.style.width = `${(100 * size(reading)) / extent(reading)}%`;
      part.title = `${name}: ${bytes(size(reading))}`;
      return part;
    }));
    bar.style.width = `${(100 * extent(reading)) / scale}%`;
    const limit = reading.memory.limit_bytes ? ` of ${bytes(reading.memory.limit_bytes)}` : "";
    return element("tr", "", element("td", "", addr), element("td", "fill", bar), element("td", "number", bytes(total(reading)) + limit));
  });
}
