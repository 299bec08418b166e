// The tools. Each changes the outline that is shown, or changes nothing and says what to do.

import { WHOLE, isWithin } from "./geometry.js";
import { NEEDS_BOX, ask } from "./server.js";
import { MARK, penCuts, say, shownRings, state, update } from "./state.js";
import { change } from "./steps.js";

// These tools only pick among the method's own outlines.
const GUESSES = ["wider", "tighter", "reading"];
const KEEPS_DRAWING = "A box would replace what you have drawn. Choose Add lesion, or first Clear under More.";
const NO_CHANGE = "That changed nothing.";
const NOTHING_ADDED = "This shape lies within the outline. Under More, Clear leaves it alone, and Cut out makes a hole of it.";
const NOTHING_CUT = "This shape lies outside the outline. To add it, take the Pen.";

// The rings after `tool`. It throws if they are the ones that are shown.
async function edited(rings, tool, otherwise = NO_CHANGE) {
  const reply = await ask("edit", { image_id: state.image.id, rings, tool });
  if (areSame(reply.rings, shownRings())) throw new Error(otherwise);
  return reply.rings;
}

function areSame(rings, others) {
  return JSON.stringify(rings) === JSON.stringify(others);
}

// The draft, after `tool` has made `rings` of it. The image's own outline is no change.
function drafted(tool, rings, draft = state.image.draft ?? MARK) {
  if (areSame(rings, state.image.rings)) return draft.pen.length ? { ...draft, rings: null, tools: [] } : null;
  return { ...draft, rings, tools: [...new Set([...(state.open?.other ? ["reading"] : toolsSoFar()), tool])] };
}

// Each step starts from the same outline, so that tighter undoes wider exactly.
export async function widen(step) {
  const { draft } = state.image;
  const open = state.open?.steps ? state.open : { draft, rings: shownRings(), steps: 0, looked: state.open?.other ? state.open : null };
  const steps = open.steps + step;
  const label = step > 0 ? "wider" : "tighter";
  if (!steps) return change(label, open.draft, open.looked);
  const rings = await edited(open.rings, { type: "offset", steps });
  return change(label, drafted(steps > 0 ? "wider" : "tighter", rings), { ...open, steps });
}

// The tools that made the outline: in its draft, or else as a correction.
function toolsSoFar({ draft, tools, state: standing } = state.image) {
  return draft?.rings ? draft.tools : standing === "corrected" ? tools : [];
}

function hasHandWork(harmless = GUESSES) {
  return toolsSoFar().some(tool => !harmless.includes(tool));
}

// It goes round the image's outline and the method's others. Nothing is saved.
export async function otherOutline() {
  const { id, rings } = state.image;
  if (state.image.draft?.pen.length || hasHandWork()) return say("Another outline would hide your changes. First choose Clear under More.");
  const { alternatives } = state.open?.alternatives ? state.open : await ask("alternatives", { image_id: id, rings: rings ?? [] });
  if (!alternatives.length) return say("The method has no other outline. Drag a box around the lesion.");
  const at = alternatives.indexOf(state.open?.other) + 1;
  const message = alternatives[at] ? `Other outline ${at + 1} of ${alternatives.length}.` : "This is the first outline again.";
  return update({ open: { alternatives, other: alternatives[at] }, camera: WHOLE, hidesOutlines: false, message });
}

// A box says where the lesion is, so all that the method has only guessed gives way to it. But one
// around a click that has failed to add a lesion is the box that the page has asked for.
export function box(corners, isToAdd) {
  const adds = isToAdd || Boolean(state.open?.toAdd && isWithin(state.open.toAdd, corners));
  if (!adds && hasHandWork([...GUESSES, "box", "click"])) return say(KEEPS_DRAWING);
  const isGuessed = state.open?.other || !hasHandWork();
  return boxed("a box", { rings: isGuessed && !adds ? [] : shownRings(), corners, adds });
}

// A person who moves a side puts it where the lesion ends.
export function moveBox(corners, movesSides) {
  return state.open?.corners ? boxed("moving the box", { ...state.open, corners, tight: state.open.tight || movesSides }) : say("That box is gone.");
}

async function boxed(label, open) {
  const { rings, corners, adds, tight } = open;
  await change(label, drafted("box", await edited(rings, { type: "box", corners, adds, tight })), open);
}

export async function click(place, adds) {
  try {
    await change("a click", drafted("click", await edited(shownRings(), { type: "click", place, adds })));
  } catch (error) {
    if (error.status === NEEDS_BOX) update({ open: { ...state.open, toAdd: place } });
    throw error;
  }
}

export async function paint(points, radius, erases) {
  const name = erases ? "eraser" : "brush";
  await change(`the ${name}`, drafted(name, await edited(shownRings(), { type: "brush", points, radius, erases })));
}

export async function extendPen(points, tool) {
  const draft = state.image.draft ?? MARK;
  const pen = [...draft.pen, ...points];
  const shown = state.open?.other ? drafted("reading", state.open.other) : draft;
  await change("a stroke of the pen", { ...shown, pen, cuts: penCuts(tool) });
}

export async function closePen(tool) {
  const { draft } = state.image;
  const erases = penCuts(tool);
  if (!(draft?.pen.length >= 3)) return draft?.pen.length && say("A shape needs three corners. Add more, or undo it.");
  const rings = await edited(shownRings(), { type: "pen", points: draft.pen, erases }, erases ? NOTHING_CUT : NOTHING_ADDED);
  await change("closing the pen's shape", drafted("pen", rings, { ...draft, pen: [] }));
  return say(`The shape is closed and ${erases ? "cut out" : "added"}. Now you can accept the outline.`);
}

export function clear() {
  return shownRings().length && change("clearing", { ...(state.image.draft ?? MARK), rings: [], tools: [] });
}

// First the pen's open shape, then all other changes.
export async function dropChanges() {
  const { draft } = state.image;
  if (!draft || state.open?.other) return update({ open: null });
  const rest = draft.pen.length && draft.rings ? { ...draft, pen: [] } : null;
  await change("dropping changes", rest);
  return say(`${rest ? "The pen's shape is" : "Your changes are"} dropped. Undo brings back what was there.`);
}
