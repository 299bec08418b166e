// One history for every tool and every decision of this tab.

import { byId, say } from "./state.js";

const MOST_STEPS = 1000;
const done = [];
const undone = [];

// A step has a label, and functions undo and redo, which also show what they have changed.
export function record(step) {
  done.push(step);
  done.splice(0, done.length - MOST_STEPS);
  undone.length = 0;
  byId("last").textContent = `Last: ${step.label}`;
}

export function undo() {
  return move(done, undone, "undo", "Undone");
}

export function redo() {
  return move(undone, done, "redo", "Redone");
}

async function move(from, to, action, past) {
  const step = from.pop();
  if (!step) return say(`There is nothing to ${action} in this tab.`);
  await step[action]();
  to.push(step);
  byId("last").textContent = `${past}: ${step.label}`;
  return say(`${past}: ${step.label}.`);
}
