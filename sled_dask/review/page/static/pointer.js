// Mouse, trackpad, pen and touch on the stage. They zoom, move, or make a stroke for a tool.

import * as edits from "./edits.js";
import { byAxis, distance, draggedBox, frameOf, isWithin, panned, placeOf, sidesAt, zoomed } from "./geometry.js";
import { sharpen } from "./moves.js";
import { brushRadius, hasPhoto, say, state, update, view } from "./state.js";
import { onShown } from "./turns.js";

// In pixels of the screen. So near, a press takes hold of a box's side.
const GRIP = { mouse: 10, pen: 14, touch: 28 };
// A press that strays less is a click that has slipped. The pen and a box's side are finer.
const SLIP = 30;
const FINE_SLIP = 5;
// Two clicks as close as this are a double click.
const DOUBLE_MS = 400;
// After so long, the wheel's next event begins another gesture.
const WHEEL_PAUSE_MS = 250;

// What the devices are doing: where each pointer is down, the last click, and the wheel's gesture.
const pointers = new Map();
let lastClick = null;
let wheel = { at: -Infinity, isMouse: false };

export function listen(stage) {
  stage.onpointerdown = press;
  stage.onpointermove = move;
  stage.onpointerup = event => pointers.delete(event.pointerId) && endStroke();
  stage.onpointercancel = event => pointers.delete(event.pointerId) && cancelStroke();
  stage.onpointerleave = () => update({ hover: null });
  stage.oncontextmenu = event => event.preventDefault();
  stage.addEventListener("wheel", turnWheel, { passive: false });
}

function press(event) {
  const isPalm = event.pointerType === "touch" && state.stroke?.device === "pen";
  if (isPalm || state.showsMore) return;
  if (event.pointerType === "pen") pointers.clear(); // The palm may have come first.
  document.activeElement.blur();
  event.currentTarget.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, onScreen(event));
  const draws = pointers.size === 1 && event.button === 0 && hasPhoto(state.image) && state.tool !== "move" && !state.isOffline;
  update({ stroke: draws ? newStroke(event) : null });
}

// A stroke holds all that its tool needs, as it was at the press. Its lengths are on the canvas.
function newStroke(event) {
  const { tool, open } = state;
  const pixel = 1 / frameOf(view()).scale;
  const place = placeOf(view(), onScreen(event));
  const grip = (GRIP[event.pointerType] ?? GRIP.mouse) * pixel;
  const isBoxing = ["box", "add"].includes(tool);
  const sides = isBoxing && open?.corners ? sidesAt(open.corners, place, grip) : [];
  const isInside = tool === "box" && !event.shiftKey && open?.corners && isWithin(place, open.corners);
  const movesSides = sides.includes(true);
  const held = movesSides ? sides : isInside ? [true, true, true, true] : null;
  return {
    tool: isBoxing ? "box" : tool,
    adds: tool === "add" || event.shiftKey,
    device: event.pointerType,
    time: event.timeStamp,
    places: [place],
    isDrag: false,
    slip: (isBoxing && !movesSides ? SLIP : FINE_SLIP) * pixel,
    radius: brushRadius(),
    grip,
    box: open?.corners,
    held,
    movesSides,
  };
}

function move(event) {
  if (!state.image) return;
  const now = onScreen(event);
  const before = pointers.get(event.pointerId);
  if (!before) return update({ hover: now });
  const [, other] = [...pointers].find(([id]) => id !== event.pointerId) ?? [];
  pointers.set(event.pointerId, now);
  if (state.stroke) return update({ hover: now, stroke: extended(state.stroke, placeOf(view(), now)) });
  const shift = byAxis(axis => (now[axis] - before[axis]) / pointers.size);
  update({ hover: now, camera: panned(view(), shift) });
  if (other) zoom(distance(now, other) / Math.max(distance(before, other), 1), byAxis(axis => (now[axis] + other[axis]) / 2));
}

function extended(stroke, place) {
  const { places, isDrag, slip } = stroke;
  return { ...stroke, places: [...places, place], isDrag: isDrag || distance(places[0], place) > slip };
}

// The pointers that are still down do nothing more.
export function cancelStroke() {
  pointers.clear();
  update({ stroke: null });
}

export function endStroke() {
  const { stroke } = state;
  if (!stroke) return;
  const isDouble = isSecondClick(stroke);
  lastClick = stroke.isDrag ? null : stroke;
  onShown(() => apply(stroke, isDouble), { stroke });
  cancelStroke();
}

function isSecondClick({ isDrag, time, places, grip }) {
  if (isDrag || !lastClick || time - lastClick.time > DOUBLE_MS) return false;
  return distance(places[0], lastClick.places[0]) < grip / 2;
}

function apply(stroke, isDouble) {
  const { tool, places, isDrag, radius, grip, adds } = stroke;
  if (tool === "brush" || tool === "eraser") return edits.paint(places, radius, tool === "eraser");
  if (tool !== "box") return isDouble ? edits.closePen(tool) : edits.extendPen(isDrag ? places : [places[0]], tool);
  if (!isDrag) return !isDouble && !stroke.movesSides && isWithin(places[0], [[0, 0], state.image.canvas]) && edits.click(places[0], adds);
  const [low, high] = draggedBox(stroke, state.image.canvas);
  if (Math.min(...byAxis(axis => high[axis] - low[axis])) < grip) return say("That box is too thin.");
  return stroke.held ? edits.moveBox([low, high], stroke.movesSides) : edits.box([low, high], adds);
}

export function zoom(factor, at) {
  update({ camera: zoomed(view(), factor, at) });
  if (hasPhoto(state.image)) sharpen(frameOf(view()).scale * state.image.canvas[0] * devicePixelRatio);
}

// Browsers report a trackpad's pinch as the wheel with Ctrl, and a mouse's wheel in whole notches.
function turnWheel(event) {
  event.preventDefault();
  const isNotch = event.deltaMode > 0 || (!event.deltaX && event.wheelDeltaY % 120 === 0);
  const isNew = event.timeStamp - wheel.at > WHEEL_PAUSE_MS;
  wheel = { at: event.timeStamp, isMouse: isNew ? isNotch : wheel.isMouse };
  if (event.ctrlKey || wheel.isMouse) {
    const amount = wheel.isMouse ? 0.25 * Math.sign(event.deltaY) : event.deltaY / 100;
    zoom(Math.exp(-amount), onScreen(event));
  } else {
    update({ camera: panned(view(), [-event.deltaX, -event.deltaY]) });
  }
}

// The stage is in the window's corner.
function onScreen({ clientX, clientY }) {
  return [clientX, clientY];
}
