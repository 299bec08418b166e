// What the person does is carried out in turn, and only on what they were looking at.

import { WHOLE, isInSight } from "./geometry.js";
import { showAgain } from "./moves.js";
import { CHANGED } from "./server.js";
import { say, shownRings, state, update, view } from "./state.js";

// Nobody judges an outline more quickly. Such a key is the second of a double press.
const GLANCE_MS = 450;
const TOO_SOON = "That came before you could see this, so it was ignored.";
const OVERTAKEN = "Your verdict was not taken, since the outline changed after it. Look, and give it again.";
let turns = Promise.resolve();

// `about` is what the page shows of the turn while it waits.
export function inTurn(turn, about = {}) {
  if (state.isOffline) return;
  update({ waiting: [...state.waiting, about] });
  turns = turns
    .then(() => state.waiting.includes(about) && turn())
    .catch(explain)
    .finally(() => update({ waiting: state.waiting.filter(other => other !== about) }));
}

async function explain(error) {
  if (error.status === CHANGED) await showAgain().catch(() => {});
  say(error.message);
}

// A change that was meant for a picture which has since gone is dropped, not applied unseen.
export function onShown(change, about = {}) {
  const { shownAt } = state;
  const turn = () => {
    if (state.shownAt !== shownAt) return say(state.message || TOO_SOON);
    say("");
    return change();
  };
  inTurn(turn, { ...about, saves: true });
}

// A verdict needs a look at the picture, and is for the very outline that was on it.
export function afterALook(verdict, needsAll = false) {
  const rings = shownRings();
  if (performance.now() - Math.max(state.shownAt, state.revealedAt) < GLANCE_MS) say(TOO_SOON);
  else if (state.hidesOutlines) update({ hidesOutlines: false, revealedAt: performance.now(), message: "Here is the outline again. Now decide." });
  else if (needsAll && !isInSight(view(), rings)) update({ camera: WHOLE, revealedAt: performance.now(), message: "Here is the whole outline. Now decide." });
  else onShown(() => (shownRings() === rings ? verdict() : say(OVERTAKEN)));
}
