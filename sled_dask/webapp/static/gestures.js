// Mouse, trackpad, pen and touch on the stage. Zooming and moving end here; the rest goes to a tool.

import { byId } from "./state.js";
import { pan, placeOf, zoom } from "./view.js";

const stage = byId("stage");
// After so long, the wheel's next event begins another gesture.
const WHEEL_PAUSE_MS = 250;
// Two clicks as close as this are a double click.
const DOUBLE_MS = 400;
const DOUBLE_PIXELS = 5;
// The last event of each pointer that is down.
const pointers = new Map();
// The stroke under way: its places, and how far it has strayed on the screen.
let stroke = null;
let earlier = null;
let wheel = { at: -Infinity, isMouse: false };

// `tool` has draws(), and move, end and cancel, which take a stroke.
export function listen(tool) {
  stage.onpointerdown = event => press(event, tool);
  stage.onpointermove = event => move(event, tool);
  stage.onpointerup = event => release(event, tool.end);
  stage.onpointercancel = event => release(event, tool.cancel);
  stage.oncontextmenu = event => event.preventDefault();
  stage.addEventListener("wheel", turn, { passive: false });
}

function press(event, tool) {
  const isPalm = event.pointerType === "touch" && stroke?.first.pointerType === "pen";
  if (isPalm) return;
  if (event.pointerType === "pen") pointers.clear(); // The palm may have come first.
  document.activeElement.blur();
  stage.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, event);
  if (stroke) tool.cancel(stroke);
  const draws = pointers.size === 1 && event.button === 0 && tool.draws();
  stroke = draws ? { first: event, places: [placeOf(event)], strayed: 0 } : null;
  if (stroke) tool.move(stroke);
}

function move(event, tool) {
  const before = pointers.get(event.pointerId);
  if (!before) return;
  pointers.set(event.pointerId, event);
  const other = [...pointers.values()].find(pointer => pointer !== event);
  if (stroke) {
    stroke.places.push(placeOf(event));
    stroke.strayed = Math.max(stroke.strayed, distance(stroke.first, event));
    tool.move(stroke);
  } else if (other) {
    pinch(before, event, other);
  } else {
    pan(event.clientX - before.clientX, event.clientY - before.clientY);
  }
}

function release(event, finish) {
  if (!pointers.delete(event.pointerId)) return;
  if (stroke) {
    finish({ ...stroke, isDouble: isDouble(stroke) });
    earlier = stroke;
  }
  stroke = null;
}

function isDouble({ first, strayed }) {
  if (!earlier || first.timeStamp - earlier.first.timeStamp > DOUBLE_MS) return false;
  return Math.max(distance(first, earlier.first), strayed, earlier.strayed) < DOUBLE_PIXELS;
}

function pinch(before, now, other) {
  pan((now.clientX - before.clientX) / 2, (now.clientY - before.clientY) / 2);
  const factor = distance(now, other) / Math.max(distance(before, other), 1);
  zoom(factor, (now.clientX + other.clientX) / 2, (now.clientY + other.clientY) / 2);
}

// Browsers report a trackpad's pinch as the wheel with Ctrl, and a mouse's wheel in whole notches.
function turn(event) {
  event.preventDefault();
  const isNotch = event.deltaMode > 0 || (!event.deltaX && event.wheelDeltaY % 120 === 0);
  const isNew = event.timeStamp - wheel.at > WHEEL_PAUSE_MS;
  wheel = { at: event.timeStamp, isMouse: isNew ? isNotch : wheel.isMouse };
  if (event.ctrlKey || wheel.isMouse) {
    const amount = wheel.isMouse ? 0.25 * Math.sign(event.deltaY) : event.deltaY / 100;
    zoom(Math.exp(-amount), event.clientX, event.clientY);
  } else {
    pan(-event.deltaX, -event.deltaY);
  }
}

function distance(a, b) {
  return Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
}
