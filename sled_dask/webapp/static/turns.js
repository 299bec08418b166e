// Steps run one after another, so that Enter right after a drag accepts the new outline.

import { say, state } from "./state.js";

// Nobody judges an outline more quickly. Such a key is the second of a double press.
const GLANCE_MS = 200;
const TOO_SOON = "That came before this picture could be seen, so it was ignored.";
let steps = Promise.resolve();
let waiting = 0;
let onOutdated;

export function inTurn(step) {
  waiting++;
  document.body.ariaBusy = "true";
  steps = steps.then(async () => {
    try {
      await step();
    } catch (error) {
      if (error.status === 409) await onOutdated().catch(() => {});
      say(error.message);
    }
    document.body.ariaBusy = String(--waiting > 0);
  });
}

// A step that was meant for a picture which has since gone is dropped, not applied unseen.
export function onShown(step) {
  const meantFor = state.shownAt;
  inTurn(() => {
    if (state.shownAt !== meantFor) return say(TOO_SOON);
    say("");
    return step();
  });
}

export function afterALook(step) {
  if (performance.now() - state.shownAt > GLANCE_MS) onShown(step);
  else say(TOO_SOON);
}

export function isBusy() {
  return waiting > 0;
}

// For when the server knows of a change that the page has not shown.
export function whenOutdated(showAgain) {
  onOutdated = showAgain;
}
