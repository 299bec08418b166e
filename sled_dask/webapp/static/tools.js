// What a stroke on the photograph does with each tool.

import * as edits from "./edits.js";
import { listen } from "./gestures.js";
import { boxPath, linePath, trace } from "./lines.js";
import { hasPhoto } from "./photo.js";
import { showDraft } from "./single.js";
import { byId, say, state } from "./state.js";
import { onShown } from "./turns.js";
import { isOnPhoto, onCanvas, onPhoto, placeOf } from "./view.js";

// In pixels of the screen. A press that strays less is a click that has slipped.
const SLIP = 30;
const PEN_SLIP = 5;
// So near, a press takes hold of a box's side, or closes the pen's shape.
const GRIP = 10;

const PAINTING = "Paint over the photograph. Zoom in for finer work.";
const TRACING = "Drag or click along the border, in as many strokes as you like. Enter closes the shape";
const TOOLS = {
  box: {
    move: sketchBox,
    end: endBox,
    advice: "Click where the border should be. Or drag a box around the lesion, and then its sides; with Shift, for a further lesion.",
  },
  brush: { move: sketchPaint, end: endPaint, advice: PAINTING },
  eraser: { move: sketchPaint, end: endPaint, advice: PAINTING },
  pen: { move: sketchPen, end: endPen, advice: `${TRACING} and adds it. To draw anew, press Del too.` },
  cut: { move: sketchPen, end: endPen, advice: `${TRACING} and cuts it out.` },
  move: { advice: "Drag to move the photograph. With any tool, the right button and two fingers do that too." },
};

export function chooseTool(name) {
  state.tool = name;
  document.body.dataset.tool = name;
  for (const button of document.querySelectorAll("button[data-tool]")) button.ariaPressed = button.dataset.tool === name;
  byId("advice").textContent = TOOLS[name].advice;
  byId("size").hidden = !isPainting();
  byId("brush").hidden = true;
  if (state.image) showDraft();
}

export function resizeBrush(factor) {
  const radius = byId("radius").valueAsNumber;
  byId("radius").value = radius * factor + Math.sign(factor - 1);
  showBrushSize();
}

function isPainting() {
  return TOOLS[state.tool].end === endPaint;
}

// Which of the box's left, top, right and bottom a place is on.
function sidesAt([x, y]) {
  const corners = state.tool === "box" && state.draft?.open?.corners;
  if (!corners) return [];
  const [left, top, right, bottom] = corners.flat();
  const grip = onCanvas(GRIP);
  if (x < left - grip || x > right + grip || y < top - grip || y > bottom + grip) return [];
  return [x - left, y - top, right - x, bottom - y].map(gap => gap < grip);
}

function boxOf({ places }) {
  const held = sidesAt(places[0]);
  const end = onPhoto(places.at(-1));
  const sides = held.includes(true)
    ? state.draft.open.corners.flat().map((side, index) => (held[index] ? end[index % 2] : side))
    : [...onPhoto(places[0]), ...end];
  const [x0, y0, x1, y1] = sides;
  return [[Math.min(x0, x1), Math.min(y0, y1)], [Math.max(x0, x1), Math.max(y0, y1)]];
}

function isDrag(stroke) {
  return stroke.strayed > (sidesAt(stroke.places[0]).includes(true) ? PEN_SLIP : SLIP);
}

function sketchBox(stroke) {
  if (isDrag(stroke)) trace("box", boxPath(boxOf(stroke)));
}

function endBox(stroke) {
  const [start] = stroke.places;
  if (stroke.isDouble) return null;
  if (!isDrag(stroke)) return () => isOnPhoto(start) && edits.click(start);
  const corners = boxOf(stroke);
  const [[left, top], [right, bottom]] = corners;
  if (Math.min(right - left, bottom - top) < onCanvas(GRIP)) return () => say("That box is too thin.");
  if (sidesAt(start).includes(true)) return () => edits.moveBox(corners);
  return () => edits.box(corners, stroke.first.shiftKey);
}

function brushRadius() {
  return onCanvas(byId("radius").valueAsNumber);
}

function sketchPaint({ places }) {
  byId("stroke").style.strokeWidth = 2 * brushRadius();
  byId("stroke").classList.toggle("erasing", state.tool === "eraser");
  trace("stroke", linePath(places));
}

function endPaint({ places }) {
  const radius = brushRadius();
  const erases = state.tool === "eraser";
  return () => edits.paint(places, radius, erases);
}

function sketchPen({ places }) {
  trace("sketch", linePath([...(state.draft?.pen ?? []), ...places]));
}

function endPen({ places, strayed, isDouble }) {
  if (isDouble) return () => state.draft?.pen.length && edits.closePen();
  const points = strayed > PEN_SLIP ? places : places.slice(0, 1);
  const grip = onCanvas(GRIP);
  return async () => {
    await edits.extendPen(points);
    const [[x0, y0], ...rest] = state.draft.pen;
    const distances = rest.map(([x, y]) => Math.hypot(x - x0, y - y0));
    const hasLeft = distances.some(distance => distance > 2 * grip);
    if (hasLeft && distances.at(-1) < grip) await edits.closePen();
  };
}

function showBrushSize() {
  const side = `${2 * byId("radius").valueAsNumber}px`;
  Object.assign(byId("brush").style, { width: side, height: side });
}

function hover(event) {
  const [left, top, right, bottom] = sidesAt(placeOf(event));
  const onSide = left || right ? "ew-resize" : top || bottom ? "ns-resize" : "";
  byId("stage").style.cursor = state.tool === "move" ? "grab" : onSide;
  byId("brush").hidden = !isPainting();
  Object.assign(byId("brush").style, { left: `${event.clientX}px`, top: `${event.clientY}px` });
  showBrushSize();
}

listen({
  draws: () => hasPhoto() && state.tool !== "move",
  move: stroke => TOOLS[state.tool].move?.(stroke),
  cancel: showDraft,
  end(stroke) {
    // The stroke is read now, while the view is as it was drawn in.
    const apply = TOOLS[state.tool].end?.(stroke);
    onShown(() => Promise.resolve(apply?.()).finally(showDraft));
  },
});
byId("stage").addEventListener("pointermove", hover);
byId("stage").addEventListener("pointerleave", () => (byId("brush").hidden = true));
