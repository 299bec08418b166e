// One image at a time: going to it, and showing and keeping its draft.

import { record } from "./history.js";
import { boxPath, dotsPath, linePath, ringsPath, trace } from "./lines.js";
import { countMarked, showProgress, showStanding } from "./panel.js";
import { loadAhead, loadPhoto, showPhoto } from "./photo.js";
import { ask } from "./server.js";
import { byId, say, shownRings, state } from "./state.js";
import { useCanvas } from "./view.js";

// So many steps from `start`. With a step of null, to the next image that is to do.
export async function go(start, step) {
  const found = await ask("go", { chosen: state.chosen, start, step });
  const { image } = found;
  const photo = image && (await loadPhoto(image.id));
  Object.assign(state, { image, sheet: null, draft: image?.draft ?? null });
  showProgress(found);
  if (found.next) loadAhead(found.next);
  if (!image) return say("");
  showPhoto(photo);
  useCanvas(image.canvas);
  showTruth([]);
  showDraft();
  return say(photo instanceof Error ? `${photo.message}` : (image.remark ?? ""));
}

export function showDraft() {
  const pen = state.draft?.pen ?? [];
  const box = state.draft?.open?.corners;
  trace("outline", ringsPath(shownRings()));
  trace("box", box ? boxPath(box) : "");
  trace("handles", box ? dotsPath(middlesOf(box)) : "");
  trace("sketch", linePath(pen));
  trace("ends", dotsPath(pen.slice(0, 1)));
  trace("stroke", "");
  showStanding();
}

export function hideOutlines(isHidden) {
  document.body.classList.toggle("plain", isHidden);
  byId("hide").ariaPressed = isHidden;
}

export async function toggleTruth() {
  const isShown = byId("reveal").ariaPressed === "true";
  showTruth(isShown ? [] : (await ask("truth", { image_id: state.image.id })).rings);
}

// Every tool ends here, with the image's next draft.
export async function change(label, draft) {
  const { id } = state.image;
  const before = state.draft;
  record({ label: `${label} on ${id}`, undo: () => putDraft(id, before), redo: () => putDraft(id, draft) });
  await putDraft(id, draft);
}

export async function putDraft(id, draft) {
  if (state.image?.id !== id) await go(id, 0);
  countMarked(Boolean(draft) - Boolean(state.draft));
  state.draft = draft;
  hideOutlines(false);
  showDraft();
  await keepDraft(id, draft);
}

// What the last tool has left `open` stays in this tab.
export function keepDraft(id, draft) {
  return ask("keep", { image_id: id, draft: draft && { ...draft, open: undefined } });
}

function showTruth(rings) {
  trace("truth", ringsPath(rings));
  byId("reveal").ariaPressed = rings.length > 0;
  hideOutlines(false);
}

function middlesOf([[left, top], [right, bottom]]) {
  const x = (left + right) / 2;
  const y = (top + bottom) / 2;
  return [[left, y], [x, top], [right, y], [x, bottom]];
}
