// Each of these changes the outline that is shown.
// Wider, a reading and a box leave something `open`, so that the next of its kind starts from the
// same outline: tighter then undoes wider exactly.

import { ask } from "./server.js";
import { change } from "./single.js";
import { MARK, hasChanges, penCuts, say, shownRings, state } from "./state.js";

async function edited(rings, tool) {
  const reply = await ask("edit", { image_id: state.image.id, rings, tool });
  return reply.rings;
}

// The draft, after `tool` has made `rings` of it.
function drafted(tool, rings, open = null) {
  const draft = state.draft ?? MARK;
  return { ...draft, rings, tools: [...new Set([...draft.tools, tool])], open };
}

function leftOpen(kind) {
  const open = state.draft?.open;
  return open?.kind === kind ? open : { kind, draft: state.draft, rings: shownRings(), steps: 0 };
}

export async function widen(step) {
  const open = leftOpen("offset");
  const steps = open.steps + step;
  const label = step > 0 ? "wider" : "tighter";
  if (!steps) return change(label, open.draft);
  const rings = await edited(open.rings, { type: "offset", steps });
  return change(label, drafted(steps > 0 ? "wider" : "tighter", rings, { ...open, steps }));
}

export async function nextReading() {
  const open = leftOpen("reading");
  const { alternatives } = open.alternatives
    ? open
    : await ask("alternatives", { image_id: state.image.id, rings: open.rings });
  if (!alternatives.length) return say("There is no other reading of this picture. Draw a box around the lesion.");
  if (open.steps === alternatives.length) {
    await change("another reading", open.draft);
    return say("This is the outline that you began with.");
  }
  const steps = open.steps + 1;
  await change("another reading", drafted("reading", alternatives[steps - 1], { ...open, alternatives, steps }));
  return say(`Reading ${steps} of ${alternatives.length}.`);
}

// A first box says where the lesion is, so it replaces all of an automatic outline.
export function box(corners, keepsOthers) {
  const isAutomatic = !state.draft?.rings && state.image.state !== "corrected";
  return boxed("a box", isAutomatic && !keepsOthers ? [] : shownRings(), corners);
}

export function moveBox(corners) {
  return boxed("moving the box", state.draft.open.rings, corners);
}

async function boxed(label, others, corners) {
  const rings = await edited(others, { type: "box", corners });
  await change(label, drafted("box", rings, { kind: "box", rings: others, corners }));
}

export async function click(place) {
  await change("a click", drafted("click", await edited(shownRings(), { type: "click", place })));
}

export async function paint(points, radius, erases) {
  const name = erases ? "eraser" : "brush";
  const rings = await edited(shownRings(), { type: "brush", points, radius, erases });
  await change(`the ${name}`, drafted(name, rings));
}

export function extendPen(points) {
  const draft = state.draft ?? MARK;
  return change("a stroke of the pen", { ...draft, pen: [...draft.pen, ...points], cuts: penCuts(), open: null });
}

export async function closePen() {
  const erases = penCuts();
  const before = shownRings();
  if (state.draft.pen.length < 3) return say("A shape needs three corners. Add more, or press Z.");
  const rings = await edited(before, { type: "pen", points: state.draft.pen, erases });
  if (String(rings) === String(before)) return say(erases ? NOTHING_CUT : NOTHING_ADDED);
  await change("closing the pen's shape", { ...drafted("pen", rings), pen: [] });
  return say(`The shape is closed and ${erases ? "cut out" : "added"}. Enter now accepts the outline.`);
}

const NOTHING_ADDED = "This shape lies within the outline. For it alone, press Del and Enter. For a hole, C and Enter.";
const NOTHING_CUT = "This shape lies outside the outline. To add it, press D and Enter.";

export function clear() {
  return shownRings().length ? change("clearing", { ...(state.draft ?? MARK), rings: [], tools: [], open: null }) : null;
}

// First the pen's open shape, then all other changes.
export async function dropChanges() {
  const { draft } = state;
  if (!draft) return;
  const rest = draft.pen.length && draft.rings ? { ...draft, pen: [] } : null;
  await change("dropping changes", rest);
  say(`${rest ? "The pen's shape is" : "Your changes are"} dropped. Z brings back what was there.`);
}

export function toggleMark() {
  if (hasChanges(state.draft)) return say("A changed image stays marked until it is decided.");
  return state.draft ? change("taking off the mark", null) : change("a mark", MARK);
}
