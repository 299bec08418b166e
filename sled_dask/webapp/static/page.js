// The keys. Each button presses one.

import { accept, decide, undecide } from "./decisions.js";
import * as edits from "./edits.js";
import { acceptRest } from "./grid.js";
import { redo, undo } from "./history.js";
import { back, begin, choose, showAgain, skip, toggleGrid } from "./lists.js";
import { KEYED_LISTS } from "./panel.js";
import { hideOutlines, toggleTruth } from "./single.js";
import { byId, state } from "./state.js";
import { chooseTool, resizeBrush } from "./tools.js";
import { afterALook, inTurn, isBusy, onShown, whenOutdated } from "./turns.js";
import { fit, zoom } from "./view.js";

const ON_IMAGE = {
  Enter: () => afterALook(accept),
  n: () => afterALook(() => decide("no lesion")),
  x: () => afterALook(() => decide("unusable")),
  u: () => onShown(undecide),
  w: () => onShown(() => edits.widen(1)),
  s: () => onShown(() => edits.widen(-1)),
  r: () => onShown(edits.nextReading),
  m: () => onShown(edits.toggleMark),
  t: () => onShown(toggleTruth),
  Delete: () => onShown(edits.clear),
  Escape: () => onShown(edits.dropChanges),
  a: () => chooseTool("box"),
  v: () => chooseTool("move"),
  b: () => chooseTool("brush"),
  e: () => chooseTool("eraser"),
  d: () => chooseTool("pen"),
  c: () => chooseTool("cut"),
  "[": () => resizeBrush(0.8),
  "]": () => resizeBrush(1.25),
  "+": () => zoom(1.5),
  "-": () => zoom(1 / 1.5),
  0: fit,
};
const ON_GRID = { Enter: () => afterALook(acceptRest) };
const ANYWHERE = {
  z: () => inTurn(undo),
  y: () => inTurn(redo),
  g: () => inTurn(toggleGrid),
  ArrowLeft: () => inTurn(back),
  ArrowRight: () => inTurn(skip),
  f: () => byId("find").focus(),
  h: () => hideOutlines(byId("hide").ariaPressed !== "true"),
  ...Object.fromEntries(KEYED_LISTS.map((name, index) => [index + 1, () => inTurn(() => choose({ name }))])),
};
const SAME_AS = { " ": "Enter", "=": "+", "/": "f", ArrowUp: "w", ArrowDown: "s", Backspace: "Delete" };
// Any other key that is held down counts once, so that it decides no image that nobody has seen.
const REPEATING = ["w", "s", "[", "]", "+", "-", "ArrowLeft", "ArrowRight"];

function actionOf(key) {
  return ANYWHERE[key] ?? (state.image ? ON_IMAGE : state.sheet ? ON_GRID : {})[key];
}

function keyOf(event) {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  return key === "z" && event.shiftKey ? "y" : (SAME_AS[key] ?? key);
}

function belongsToBrowser(event, key) {
  const { target } = event;
  if (target.matches("select, #find")) return true;
  // Enter and the space bar press a button that has the focus. Of a thumbnail, only the latter does.
  if (key === "Enter" && target.matches("button")) return event.key === " " || !target.matches(".tile");
  const isShortcut = (event.ctrlKey || event.metaKey || event.altKey) && !"[]".includes(key);
  return isShortcut && !"zy".includes(key);
}

addEventListener("keydown", event => {
  const key = keyOf(event);
  const action = actionOf(key);
  if (!action || belongsToBrowser(event, key)) return;
  event.preventDefault();
  if (!event.repeat || (REPEATING.includes(key) && !isBusy())) action();
});
// A button that was clicked takes no focus, so that Enter still accepts.
addEventListener("mousedown", event => event.target.closest("button") && event.preventDefault());
for (const button of document.querySelectorAll("[data-key]")) button.onclick = () => actionOf(button.dataset.key)?.();

whenOutdated(showAgain);
chooseTool("box");
inTurn(begin);
