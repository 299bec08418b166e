// Drawing the photograph with its lines, or the grid, from the state.

import { byId, newElement, newShape } from "./elements.js";
import { boxPath, dotsPath, draggedBox, frameOf, gridOf, linePath, middlesOf, placeOf, ringsPath, sidesAt } from "./geometry.js";
import { brushRadius, hasChanges, hasPhoto, shownRings, view } from "./state.js";

const PAINTING = ["brush", "eraser"];
// In pixels of the screen. So near a box's side, the mouse shows that it can take hold.
const NEAR = 10;

export function drawPictures(state, before) {
  document.body.classList.toggle("plain", state.hidesOutlines);
  if (state.sheet) drawGrid(state, before);
  if (!state.image) return;
  drawPhoto(state);
  drawOutlines(state, before);
  drawSketches(state);
  drawCursor(state);
}

function drawPhoto(state) {
  const { image } = state;
  const { corner, scale } = frameOf(view(state));
  const [left, top, width, height] = [...corner, ...image.canvas.map(side => side * scale)].map(inPixels);
  Object.assign(byId("picture").style, { left, top, width, height });
  byId("picture").hidden = !hasPhoto(image);
  byId("lines").setAttribute("viewBox", `0 0 ${image.canvas.join(" ")}`);
  if (hasPhoto(image) && byId("photo").firstChild !== image.photo) byId("photo").replaceChildren(image.photo);
}

function drawOutlines(state, before) {
  if (shownRings(state) !== shownRings(before)) trace("outline", ringsPath(shownRings(state)));
  if (state.truth !== before.truth || !before.image) trace("truth", ringsPath(state.truth));
}

// The open box and the pen's open shape, with the strokes that are being made or not saved yet.
function drawSketches({ image, open, waiting, stroke }) {
  const strokes = [...waiting.map(turn => turn.stroke), stroke].filter(Boolean);
  const madeWith = (...tools) => strokes.filter(({ tool }) => tools.includes(tool));
  const dragged = madeWith("box").filter(({ isDrag }) => isDrag);
  const clicked = madeWith("box").filter(({ isDrag }) => !isDrag);
  const boxes = dragged.length ? dragged.map(drag => draggedBox(drag, image.canvas)) : [open?.corners].filter(Boolean);
  const pen = [...(image.draft?.pen ?? []), ...madeWith("pen", "cut").flatMap(({ places }) => places)];
  trace("box", boxes.map(boxPath).join(""));
  trace("sketch", linePath(pen));
  trace("dots", dotsPath([...boxes.flatMap(middlesOf), ...pen.slice(0, 1), ...clicked.map(({ places }) => places[0])]));
  byId("paint").replaceChildren(...madeWith(...PAINTING).map(newPaint));
}

function newPaint({ tool, places, radius }) {
  return newShape("path", { class: tool, d: linePath(places), "stroke-width": 2 * radius });
}

function drawCursor(state) {
  const { hover, tool, open } = state;
  const canGrip = hover && open?.corners && ["box", "add"].includes(tool);
  const near = NEAR / frameOf(view(state)).scale;
  const [left, top, right, bottom] = canGrip ? sidesAt(open.corners, placeOf(view(state), hover), near) : [];
  byId("stage").style.cursor = tool === "move" ? "grab" : left || right ? "ew-resize" : top || bottom ? "ns-resize" : "";
  byId("brush").hidden = !(hover && PAINTING.includes(tool));
  const [x, y, side] = [...(hover ?? [0, 0]), 2 * brushRadius(state) * frameOf(view(state)).scale].map(inPixels);
  Object.assign(byId("brush").style, { left: x, top: y, width: side, height: side });
}

// A line lies on a dark edge, which keeps it visible on pale skin.
function trace(id, path) {
  byId(id).setAttribute("d", path);
  byId(`${id}-edge`)?.setAttribute("d", path);
}

function drawGrid({ sheet, stage, shownAt, waiting }, before) {
  const grid = byId("grid");
  const { columns, rows } = gridOf(stage);
  grid.style.gridTemplate = `repeat(${rows}, 1fr) / repeat(${columns}, 1fr)`;
  if (shownAt !== before.shownAt) grid.replaceChildren(...sheet.map(({ id }) => newElement("button", { className: "tile" }, { id })));
  sheet.forEach((image, index) => {
    const tile = grid.children[index];
    if (!tile.firstChild || image.photo !== before.sheet[index].photo) tile.replaceChildren(...thumbnail(image), newElement("span"));
    // Each turn in the queue holds the mark that it will leave.
    const isMarked = waiting.findLast(turn => turn.id === image.id)?.isMarked ?? Boolean(image.draft);
    const standing = hasChanges(image.draft) ? "changed" : isMarked ? "marked" : image.state;
    const words = [image.id, standing === "undecided" ? "" : standing, image.photo.message];
    tile.lastChild.textContent = words.filter(Boolean).join(": ");
    tile.ariaPressed = isMarked || hasChanges(image.draft);
  });
}

function thumbnail(image) {
  if (!hasPhoto(image)) return [];
  const lines = newShape("svg", { viewBox: `0 0 ${image.canvas.join(" ")}` });
  lines.append(...["edge", "line"].map(kind => newShape("path", { class: kind, d: ringsPath(image.rings) })));
  return [image.photo, lines];
}

function inPixels(length) {
  return `${length}px`;
}
