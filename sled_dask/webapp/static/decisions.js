// Deciding the image that is shown, and withdrawing its decision.

import { closePen } from "./edits.js";
import { record } from "./history.js";
import { ask } from "./server.js";
import { go, putDraft } from "./single.js";
import { say, state } from "./state.js";

// The ids that were decided in this tab, since a list may no longer hold them.
const trail = [];
// Making a decision again gives it a new name.
const laterNames = new Map();

export function accept() {
  return state.draft?.pen.length ? closePen() : decide("accepted");
}

export async function decide(verdict) {
  const { image, draft } = state;
  const request = { image_id: image.id, verdict, seen: image.version, draft: draft && { ...draft, open: undefined } };
  const made = await ask("decide", request);
  const label = `${made.verdict ?? `still ${image.state}`}, ${image.id}`;
  record({
    label,
    async undo() {
      await withdraw(made.names);
      await go(image.id, 0);
      await putDraft(image.id, draft);
    },
    async redo() {
      await restore(made.names);
      await putDraft(image.id, null);
      await go(image.id, 0);
    },
  });
  trail.push(image.id);
  await go(image.id, null);
}

export async function undecide() {
  const { id, decision, isDecided, state: verdict } = state.image;
  if (!isDecided) return say("This image has no decision to withdraw.");
  const andShow = action => () => action([decision]).then(() => go(id, 0));
  const step = { label: `withdrawing "${verdict}" on ${id}`, undo: andShow(restore), redo: andShow(withdraw) };
  await step.redo();
  record(step);
  return say(`"${verdict}" is withdrawn. ${id} is now ${state.image.state}.`);
}

export function withdraw(names) {
  return ask("withdraw", { names: names.map(latestName) });
}

export async function restore(names) {
  const latest = names.map(latestName);
  const made = await ask("restore", { names: latest });
  latest.forEach((name, index) => laterNames.set(name, made.names[index]));
}

// The image that was decided before this one, or else the last that was.
export function decidedBefore(id) {
  const at = trail.lastIndexOf(id);
  return at < 0 ? trail.at(-1) : trail[at - 1];
}

function latestName(name) {
  return laterNames.has(name) ? latestName(laterNames.get(name)) : name;
}
