// Drawing outlines and sketches as SVG paths.

import { byId } from "./state.js";

const SVG = "http://www.w3.org/2000/svg";

// A ring is x, y, x, y, ... through the centres of the canvas's pixels.
export function ringsPath(rings) {
  return rings.map(ring => `M${ring.map(value => value + 0.5).join(" ")}Z`).join("");
}

export function linePath(places) {
  return places.length ? `M${places.join("L")}h0` : "";
}

export function dotsPath(places) {
  return places.map(place => `M${place}h0`).join("");
}

export function boxPath([[left, top], [right, bottom]]) {
  return `M${left} ${top}H${right}V${bottom}H${left}Z`;
}

export function trace(id, path) {
  byId(id).setAttribute("d", path);
  byId(`${id}-edge`)?.setAttribute("d", path);
}

// An outline by itself, to lie over a thumbnail.
export function outlineOver(canvas, rings) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", `0 0 ${canvas.join(" ")}`);
  svg.append(newPath("edge", ringsPath(rings)), newPath("line", ringsPath(rings)));
  return svg;
}

function newPath(kind, path) {
  const element = document.createElementNS(SVG, "path");
  element.setAttribute("class", kind);
  element.setAttribute("d", path);
  return element;
}

// A dark edge keeps a line visible on pale skin.
for (const line of document.querySelectorAll(".line, .sketch")) {
  const edge = newPath("edge", "");
  edge.id = `${line.id}-edge`;
  line.before(edge);
}
