// The photograph on its stage: zooming, moving, and turning the pointer into places on it.
// A place is [x, y] in the pixels of the canvas, on which the server keeps outlines.

import { byId } from "./state.js";

const stage = byId("stage");
// Around the photograph, so that a box can begin outside it.
const MARGIN = 16;
const MOST_ZOOM = 24;
// So much of the photograph always stays in sight.
const IN_SIGHT = 80;
let canvas = [1, 1];
// In pixels of the screen: the corner of the photograph, and the side of a pixel of the canvas.
let frame = { left: 0, top: 0, scale: 1 };
let fittedScale = 1;

export function useCanvas(size) {
  canvas = size;
  byId("lines").setAttribute("viewBox", `0 0 ${size.join(" ")}`);
  fit();
}

export function fit() {
  const [width, height] = canvas;
  const across = (stage.clientWidth - 2 * MARGIN) / width;
  const down = (stage.clientHeight - 2 * MARGIN) / height;
  fittedScale = Math.min(across, down);
  place({
    left: (stage.clientWidth - fittedScale * width) / 2,
    top: (stage.clientHeight - fittedScale * height) / 2,
    scale: fittedScale,
  });
}

export function zoom(factor, x = stage.clientWidth / 2, y = stage.clientHeight / 2) {
  const scale = Math.min(frame.scale * factor, MOST_ZOOM * fittedScale);
  if (scale < fittedScale) return fit();
  const growth = scale / frame.scale;
  place({ left: x - (x - frame.left) * growth, top: y - (y - frame.top) * growth, scale });
  return stage.dispatchEvent(new Event("zoom"));
}

export function pan(across, down) {
  const [width, height] = canvas.map(side => side * frame.scale);
  place({
    left: clamped(frame.left + across, IN_SIGHT - width, stage.clientWidth - IN_SIGHT),
    top: clamped(frame.top + down, IN_SIGHT - height, stage.clientHeight - IN_SIGHT),
    scale: frame.scale,
  });
}

export function placeOf(event) {
  return [(event.clientX - frame.left) / frame.scale, (event.clientY - frame.top) / frame.scale];
}

export function isOnPhoto(at) {
  return at.every((value, axis) => value >= 0 && value < canvas[axis]);
}

export function onPhoto(at) {
  return at.map((value, axis) => clamped(value, 0, canvas[axis]));
}

// A length on the screen, in pixels of the canvas.
export function onCanvas(pixels) {
  return pixels / frame.scale;
}

function clamped(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

function place(next) {
  frame = next;
  Object.assign(byId("picture").style, {
    left: `${frame.left}px`,
    top: `${frame.top}px`,
    width: `${canvas[0] * frame.scale}px`,
    height: `${canvas[1] * frame.scale}px`,
  });
}

addEventListener("resize", fit);
