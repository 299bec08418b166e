// The page's one state. Only `update` changes it, and the page is drawn from it alone.

import { WHOLE, frameOf } from "./geometry.js";
import { NO_STEPS } from "./history.js";

export let state = Object.freeze({
  // A list, and perhaps a value that a column of metadata must have; and that column's values.
  chosen: { name: "flagged", column: null, value: "" },
  values: [],
  // The server's counts of the lists, with its estimate and warnings.
  progress: null,
  // One image or a grid of them, as the server has described them. With neither, a list has ended.
  image: null,
  sheet: null,
  // When that appeared, and when Enter last closed a shape on it.
  shownAt: 0,
  revealedAt: 0,
  // The image that was shown last, and the ids of the last grid, to return to.
  lastId: null,
  lastSheet: [],
  // The ids of each screenful that was left for the next, to go back to.
  leftSheets: [],
  // What the last tool has left open, so that the next of its kind starts from the same outline.
  open: null,
  truth: [],
  history: NO_STEPS,
  // The turns that are not done yet, at most one while the server is away. Each may have a stroke
  // or a tile's mark, to show meanwhile.
  waiting: [],
  isOffline: false,
  tool: "box",
  radius: 20,
  stroke: null,
  // Where the pointer is on the screen.
  hover: null,
  stage: [1, 1],
  camera: WHOLE,
  hidesOutlines: false,
  showsMore: false,
  search: null,
  message: "",
});

let draw = () => {};

export function update(changes) {
  const before = state;
  state = Object.freeze({ ...state, ...changes });
  draw(state, before);
}

export function drawWith(drawing) {
  draw = drawing;
  draw(state, {});
}

export function say(message) {
  update({ message });
}

// A draft with nothing in it marks its image for later.
export const MARK = { rings: null, tools: [], pen: [], cuts: false };
const NO_RINGS = [];

// Another of the method's outlines is only looked at, until it is accepted or mended.
export function shownRings({ image, open } = state) {
  return open?.other ?? image?.draft?.rings ?? image?.rings ?? NO_RINGS;
}

export function hasChanges(draft) {
  return Boolean(draft?.rings || draft?.pen.length);
}

export function hasPhoto(image) {
  return image?.photo instanceof Image;
}

// An open shape stays what it was drawn as, unless the other pen is taken.
export function penCuts(tool = state.tool) {
  return ["pen", "cut"].includes(tool) ? tool === "cut" : Boolean(state.image.draft?.cuts);
}

// On the canvas. A finer stroke would not show in the mask, which has the photograph's pixels.
export function brushRadius({ radius, image } = state) {
  const pixel = Math.max(...image.canvas) / (image.longestSide || Infinity);
  return Math.max(radius / frameOf(view()).scale, 0.75 * pixel, 1.5);
}

export function view({ camera, stage, image } = state) {
  return { camera, stage, canvas: image.canvas };
}
