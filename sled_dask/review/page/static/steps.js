// What is saved: drafts, marks and verdicts, and undoing them. Each is on disk before it is shown.

import { moved, recorded, withoutLast } from "./history.js";
import { go, goTo, here, nextSheet, showAgain, skip } from "./moves.js";
import { CHANGED, ask, fetchThumbnail } from "./server.js";
import { MARK, hasChanges, hasPhoto, say, state, update } from "./state.js";
import { count, standing } from "./words.js";

// Every tool ends here, with the image's next draft.
export function change(label, draft, open = null) {
  const { image } = state;
  return take(`${label} on ${image.id}`, image, { drafts: { [image.id]: draft } }, open);
}

async function take(label, { id, version }, changes, open = null) {
  const decides = changes.withdraws?.length || changes.restores?.length;
  const step = { seen: { [id]: version }, ...changes };
  const { undo: reversal, images, progress } = await ask("take", { step, chosen: state.chosen });
  remember(label, reversal);
  if (state.sheet) {
    const thumbnail = decides ? await fetchThumbnail(id) : {};
    update({ progress, sheet: state.sheet.map(old => (old.id === id ? { ...old, ...images[0], ...thumbnail } : old)) });
  } else if (decides) {
    await showAgain(); // Without its decision, it may have another outline.
  } else {
    update({ progress, image: { ...state.image, ...images[0] }, open, hidesOutlines: false });
  }
}

function remember(label, step) {
  update({ history: recorded(state.history, { label, step, where: here(), open: state.open }) });
}

// A mark says that an outline is in doubt, so it is accepted no longer.
export async function toggleMark(id) {
  const image = state.image ?? state.sheet.find(tile => tile.id === id);
  if (hasChanges(image.draft)) return say("A changed image stays marked until it is decided, or its changes are dropped.");
  // What the mark has withdrawn comes back with its removal.
  const marking = state.history.done.findLast(({ step }) => id in step.seen)?.step;
  const restores = marking?.seen[id] === image.version && marking.drafts[id] === null ? marking.restores : [];
  if (image.draft) return take(`taking the mark off ${id}`, image, { drafts: { [id]: null }, restores });
  const withdraws = image.state === "accepted" ? image.decisions : [];
  await take(`a mark on ${id}`, image, { drafts: { [id]: MARK }, withdraws });
  if (withdraws.length) return say(`${id} is marked, and no longer accepted.`);
  return image.isDecided && say(`${id} is marked. It stays "${image.state}" until you decide it again.`);
}

// A mark that is newly set leads on to the next image, as a verdict does.
export async function putOff() {
  const { id, draft } = state.image;
  await toggleMark(id);
  if (draft) return;
  const { message } = state;
  await skip();
  say(message || `${id} is marked for later. It is in the list "marked".`);
}

// The first click of a double click has toggled the tile's mark, unless the history is still `before`.
export async function openTile(id, before) {
  if (state.history !== before) {
    await takeBack("done", state.history.done.at(-1));
    update({ history: withoutLast(state.history, "undone") });
  }
  await go(id, 0);
}

export async function decide(verdict) {
  const { id, version, draft, number, state: before } = state.image;
  const dropsWork = verdict !== "accepted" && (draft?.pen.length || draft?.rings?.length);
  if (dropsWork) return say("That would drop your changes. Accept them, or first choose Drop changes under More.");
  const made = await ask("decide", { image_id: id, verdict, seen: version, other: state.open?.other });
  remember(`${made.verdict ?? `still ${before}`}, ${id}`, made.undo);
  return go(number ? id : null, null); // An image that was found by name has no place in the list.
}

// Only the latest verdict is withdrawn. Before a correction stood its changes, which come back.
export async function undecide() {
  const { id, decisions, state: verdict, draft, rings, tools } = state.image;
  if (!decisions.length) return say("This image has no decision to withdraw.");
  if (verdict === "proposed" && hasChanges(draft)) return say("You have changed this proposal. To reject it, first choose Drop changes under More.");
  const drafts = verdict === "corrected" && rings && !hasChanges(draft) ? { [id]: { ...MARK, rings, tools } } : {};
  await take(`withdrawing "${verdict}" on ${id}`, state.image, { withdraws: decisions, drafts });
  const what = verdict === "proposed" ? "The proposal is rejected" : `"${verdict}" is withdrawn`;
  return say(`${what}. ${id} is now ${standing(state.image)}.`);
}

export async function acceptRest() {
  const seen = Object.fromEntries(state.sheet.filter(hasPhoto).map(image => [image.id, image.version]));
  const { undo: reversal, refusals } = await ask("accept", { seen });
  if (reversal.withdraws.length) remember(`accepted ${count(reversal.withdraws.length, "image")}`, reversal);
  if (!refusals.length) return nextSheet();
  await showAgain();
  return say(`Not accepted: ${refusals.join("; ")}`);
}

export function undo() {
  return reverse("done", "undo", "Undone");
}

export function redo() {
  return reverse("undone", "redo", "Redone");
}

async function reverse(from, verb, past) {
  const entry = state.history[from].at(-1);
  if (!entry) return say(`There is nothing to ${verb} in this tab.`);
  const open = state.image?.id === entry.where.id ? state.open : null;
  const skipped = await takeBack(from, { ...entry, open });
  await goTo(entry.where);
  update({ leftSheets: [] });
  const but = skipped.length ? `, but for ${skipped.join(", ")}, which another tab has changed` : "";
  return update({ open: entry.open, message: `${past}: ${entry.label}${but}.` });
}

// A step that another tab has overtaken can never be taken. After any other failure it stays.
async function takeBack(from, entry) {
  try {
    const reply = await ask("take", { step: entry.step, chosen: state.chosen });
    update({ history: moved(state.history, from, { ...entry, step: reply.undo }, reply.restored) });
    return reply.skipped;
  } catch (error) {
    if (error.status === CHANGED) update({ history: withoutLast(state.history, from) });
    throw error;
  }
}
