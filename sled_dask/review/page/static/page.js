// What the keys, buttons and menus do, and the start. Each button presses a key.

import * as edits from "./edits.js";
import { byId } from "./elements.js";
import { WHOLE, clamped, gridOf } from "./geometry.js";
import { store, stored } from "./history.js";
import * as moves from "./moves.js";
import { drawPanel } from "./panel.js";
import { drawPictures } from "./pictures.js";
import { cancelStroke, endStroke, listen, zoom } from "./pointer.js";
import { ask } from "./server.js";
import { drawWith, state, update } from "./state.js";
import * as steps from "./steps.js";
import { afterALook, inTurn, onShown } from "./turns.js";
import { KEYED_LISTS, nextSteps } from "./words.js";

const TOOLS = { a: "box", l: "add", b: "brush", e: "eraser", d: "pen", c: "cut", v: "move" };
const ON_IMAGE = {
  Enter: enter,
  n: () => afterALook(() => steps.decide("no lesion")),
  x: () => afterALook(() => steps.decide("unusable")),
  u: () => onShown(steps.undecide),
  m: () => onShown(steps.putOff),
  w: () => onShown(() => edits.widen(1)),
  s: () => onShown(() => edits.widen(-1)),
  r: () => onShown(edits.otherOutline),
  Delete: () => onShown(edits.clear),
  Escape: () => onShown(edits.dropChanges),
  t: () => onShown(toggleTruth),
  "[": () => resizeBrush(0.8),
  "]": () => resizeBrush(1.25),
  "+": () => zoom(1.5),
  "-": () => zoom(1 / 1.5),
  0: () => update({ camera: WHOLE }),
  ...Object.fromEntries(Object.entries(TOOLS).map(([key, tool]) => [key, () => update({ tool })])),
};
const ON_GRID = { Enter: () => afterALook(steps.acceptRest) };
const AT_END = { Enter: () => afterALook(() => takeNext(0)) };
const ANYWHERE = {
  z: () => inTurn(steps.undo, { saves: true }),
  y: () => inTurn(steps.redo, { saves: true }),
  g: () => inTurn(moves.toggleGrid),
  ArrowLeft: () => inTurn(moves.back),
  ArrowRight: () => inTurn(moves.skip),
  f: () => byId("find").focus(),
  h: () => update({ hidesOutlines: !state.hidesOutlines }),
  "?": () => update({ showsMore: !state.showsMore }),
  ...Object.fromEntries(KEYED_LISTS.map((name, index) => [index + 1, () => inTurn(() => moves.choose({ name }))])),
};
// While a stroke is held, the keys are about that alone; and so while the help is open.
const IN_STROKE = { Enter: finishStroke, Escape: cancelStroke };
const IN_MORE = { Enter: ANYWHERE["?"], Escape: ANYWHERE["?"], "?": ANYWHERE["?"] };
const SAME_AS = { " ": "Enter", "=": "+", "/": "f", ArrowUp: "w", ArrowDown: "s", Backspace: "Delete" };
// Any other key that is held down counts once, so that it decides no image that nobody has seen.
const REPEATING = ["w", "s", "[", "]", "+", "-", "ArrowLeft", "ArrowRight"];

function actionOf(key) {
  if (!state.progress) return null;
  if (state.stroke) return IN_STROKE[key] ?? (() => {});
  if (state.showsMore && key in IN_MORE) return IN_MORE[key];
  return ANYWHERE[key] ?? (state.image ? ON_IMAGE : state.sheet ? ON_GRID : AT_END)[key];
}

// What Enter does is settled as it is pressed, so that a second one cannot accept a shape unseen.
function enter() {
  const { tool, image, waiting } = state;
  const hasShape = image.draft?.pen.length || waiting.some(({ stroke }) => ["pen", "cut"].includes(stroke?.tool));
  if (!hasShape) return afterALook(() => steps.decide("accepted"), true);
  update({ revealedAt: performance.now() });
  return onShown(() => edits.closePen(tool));
}

function finishStroke() {
  const { tool } = state.stroke;
  endStroke();
  if (["pen", "cut"].includes(tool)) enter();
}

async function toggleTruth() {
  const { rings } = state.truth.length ? { rings: [] } : await ask("truth", { image_id: state.image.id });
  update({ truth: rings, hidesOutlines: false });
}

function resizeBrush(factor) {
  const { min, max } = byId("radius");
  update({ radius: clamped(Math.round(state.radius * factor + Math.sign(factor - 1)), Number(min), Number(max)) });
}

function takeNext(index) {
  const next = nextSteps(state)[index];
  return next && moves.choose(next.changes, next.isGrid);
}

function keyOf(event) {
  const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
  return key === "z" && event.shiftKey ? "y" : (SAME_AS[key] ?? key);
}

function belongsToBrowser(event, key) {
  const { target } = event;
  if (target.matches("#radius")) return event.key.startsWith("Arrow");
  if (target.matches("select, input")) return true;
  // Enter and the space bar press a button that has the focus. Of a thumbnail, only the latter does.
  if (key === "Enter" && target.matches("button")) return event.key === " " || !target.matches(".tile");
  const isShortcut = (event.ctrlKey || event.metaKey || event.altKey) && !"[]".includes(key);
  return isShortcut && !"zy".includes(key);
}

function onKey(event) {
  const key = keyOf(event);
  const action = actionOf(key);
  if (!action || belongsToBrowser(event, key)) return;
  event.preventDefault();
  if (!event.repeat || (REPEATING.includes(key) && !state.waiting.length)) action();
}

function onClick({ target, detail }) {
  const { key, id, next, found } = target.closest("button")?.dataset ?? {};
  // A click beside the open menu is meant only to close it.
  if (state.showsMore && !key) return update({ showsMore: Boolean(target.closest("#more")) });
  if (key && key !== "?") update({ showsMore: false });
  if (key) actionOf(key)?.();
  if (id) clickTile(id, detail);
  if (next) inTurn(() => takeNext(next));
  return found && open(() => found);
}

// The history before the last single click on a tile, to take that back if it becomes a double one.
let beforeClick = null;

function clickTile(id, clicks) {
  if (clicks === 2) return onShown(() => steps.openTile(id, beforeClick));
  const isMarked = document.querySelector(`.tile[data-id="${CSS.escape(id)}"]`).ariaPressed !== "true";
  const toggle = () => {
    beforeClick = state.history;
    return steps.toggleMark(id);
  };
  return clicks < 2 && onShown(toggle, { id, isMarked });
}

// The id is asked for in turn, when the search has its answer. Without one, the box keeps the keys:
// what is typed next is meant for it, and must decide nothing.
function open(chosenId) {
  inTurn(() => {
    const id = chosenId();
    if (!id) return null;
    byId("find").blur();
    update({ search: null });
    return moves.go(id, 0);
  });
}

function search(text) {
  update({ search: { ids: [], ...state.search, text, at: 0 } });
  inTurn(moves.find);
}

function onSearchKey(event) {
  const found = state.search;
  const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (event.key === "Enter") open(() => state.search?.ids[state.search.at]);
  if (!step || !found) return;
  event.preventDefault();
  update({ search: { ...found, at: clamped(found.at + step, 0, found.ids.length - 1) } });
}

// A control keeps the keys until one of `enders`, or until a menu's choice is made with the pointer.
function listenToControl(control, onChange, enders = ["Enter", "Escape"]) {
  const isMenu = control.matches("select");
  let isByKey = false;
  control.addEventListener("pointerdown", () => (isByKey = false));
  control.addEventListener("keydown", ({ key }) => (isByKey = key !== "Enter"));
  control.addEventListener("keyup", ({ key }) => enders.includes(key) && control.blur());
  control.addEventListener(isMenu ? "change" : "input", () => {
    onChange(control.value);
    if (isMenu && !isByKey) control.blur();
  });
}

// A button that is clicked takes no focus, so that Enter still accepts.
function onMouseDown(event) {
  if (!event.target.closest("button")) return;
  event.preventDefault();
  if (!event.target.closest("#found")) document.activeElement.blur();
}

function onResize() {
  const { clientWidth, clientHeight } = document.querySelector("main");
  const { size } = gridOf(state.stage);
  update({ stage: [clientWidth, clientHeight] });
  if (state.sheet && size !== gridOf(state.stage).size) inTurn(() => state.sheet && moves.showAgain());
}

// Each new place is an entry in the browser's history, unless the browser has led there.
function drawAddress({ progress, shownAt, waiting }, before) {
  const address = progress && shownAt !== before.shownAt && moves.addressOf(moves.here());
  if (address && address !== location.hash) history[waiting[0]?.follows ? "replaceState" : "pushState"](null, "", address);
}

function followAddress() {
  const address = location.hash;
  inTurn(() => moves.follow(address), { follows: true });
}

addEventListener("keydown", onKey);
addEventListener("click", onClick);
addEventListener("mousedown", onMouseDown);
addEventListener("popstate", followAddress);
addEventListener("beforeunload", event => state.waiting.some(turn => turn.saves) && event.preventDefault());
addEventListener("pagehide", () => store(sessionStorage, location.pathname, state.history));
listen(byId("stage"));
listenToControl(byId("list"), name => inTurn(() => moves.choose({ name })));
listenToControl(byId("column"), column => inTurn(() => moves.chooseColumn(column)));
listenToControl(byId("value"), value => inTurn(() => moves.choose({ value })));
listenToControl(byId("radius"), radius => update({ radius: Number(radius) }));
listenToControl(byId("find"), search, ["Escape"]);
byId("find").addEventListener("blur", ({ relatedTarget }) => relatedTarget?.dataset.found || update({ search: null }));
byId("find").addEventListener("keydown", onSearchKey);
new ResizeObserver(onResize).observe(document.querySelector("main"));

drawWith((now, before) => [drawPanel, drawPictures, drawAddress].forEach(draw => draw(now, before)));
onResize();
followAddress();
// This comes last, since a browser that blocks all cookies refuses the storage too.
update({ history: stored(sessionStorage, location.pathname) });
