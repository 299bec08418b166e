// What the page says about its state.

import { hasChanges } from "./state.js";

// The keys 1, 2, ... choose these.
export const KEYED_LISTS = ["flagged", "undecided", "all", "marked", "sample"];
// These are to look through. All other lists are work, and count what is left.
const TO_BROWSE = ["all", "accepted", "corrected", "no lesion", "unusable"];
// The work that may be left at a list's end, the most pressing first.
const WORK = [
  ["marked", "Mend", "marked image"],
  ["disputed", "Settle", "disputed image"],
  ["sample", "Review", "sampled image"],
  ["flagged", "Review", "flagged image"],
  ["undecided", "Look over", "undecided image"],
];

const NO_SAMPLE = "There is no sample. To have one, start sled review with --sample 50.";
const TRACING = "Drag or click along the border. The green button closes the shape";
export const ADVICE = {
  box: "Click the true border, or drag a box. A click adds a further lesion, or in its middle removes it.",
  add: "Click a further lesion, or drag a box around it. The others stay.",
  brush: "Paint to add. Zoom in for finer work.",
  eraser: "Paint to take away. Zoom in for finer work.",
  pen: `${TRACING} and adds it.`,
  cut: `${TRACING} and cuts it out.`,
  move: "Drag to move the photograph. Choose a tool to mend again.",
};

export function count(number, noun) {
  return `${numeral(number)} ${noun}${number === 1 ? "" : "s"}`;
}

export function numeral(number) {
  return number.toLocaleString("en");
}

export function listLabel(name, images) {
  return `${name}: ${numeral(images)}${TO_BROWSE.includes(name) ? "" : " left"}`;
}

export function heading({ chosen, progress, image, sheet }) {
  const total = numeral(progress.counts[chosen.name]);
  if (!TO_BROWSE.includes(chosen.name)) return `${total} left`;
  const shown = sheet ?? [image];
  const numbers = new Set([shown[0]?.number, shown.at(-1)?.number].filter(Boolean).map(numeral));
  return numbers.size ? `${[...numbers].join(" to ")} of ${total}` : `${total} in this list`;
}

export function title({ chosen, image, sheet }) {
  const shown = image?.id ?? (sheet ? `Grid from ${sheet[0].id}` : "End");
  return `${shown} – ${chosen.name}${narrowing(chosen)} – Review`;
}

export function standing({ draft, isDecided, state }) {
  if (!draft) return state;
  const open = hasChanges(draft) ? "changed, not accepted" : "marked";
  return isDecided ? `${state}; ${open}` : open;
}

export function aboutOutline({ reason, confidence, maker, state }) {
  if (maker) return `Proposed by ${maker}.${state === "proposed" ? " Nobody has checked it. To reject it, see More." : ""}`;
  if (confidence === null) return "Flagged: the run could not outline it.";
  const whose = ["accepted", "corrected", "no lesion"].includes(state) ? "The run's own outline: " : "";
  return `${whose}${reason ? `Flagged: ${reason}` : "Not flagged"}. Confidence ${confidence.toFixed(2)}.`;
}

export function endOfList({ chosen, progress }) {
  const left = TO_BROWSE.includes(chosen.name) ? 0 : progress.counts[chosen.name];
  if (chosen.name === "sample" && !left && !progress.estimate && !chosen.column) return NO_SAMPLE;
  const list = `"${chosen.name}"${narrowing(chosen)}`;
  const done = TO_BROWSE.includes(chosen.name) ? "" : " All of it is done.";
  return left ? `This is the end of ${list}, with ${count(left, "image")} left.` : `This is the end of ${list}.${done}`;
}

// What can be done at a list's end: a label, how the chosen list changes, and whether as a grid.
export function nextSteps({ chosen, progress: { counts } }) {
  const steps = WORK.filter(([name]) => counts[name]).map(([name, verb, noun]) => ({
    label: `${verb} ${count(counts[name], noun)}`,
    changes: { name },
    isGrid: name === "undecided",
  }));
  const widening = { label: `Go on whatever the ${chosen.column}`, changes: { column: null }, isGrid: false };
  return chosen.column ? [...steps, widening] : steps;
}

export function aboutExport({ chosen, progress: { counts } }) {
  const isDone = !counts.undecided && !chosen.column;
  const left = isDone ? "Every image is decided." : "Undecided images keep their automatic or proposed outline.";
  return `${left} To write the final set, end the server with Ctrl-C, and run:`;
}

export function notice({ message, isOffline, waiting }) {
  // The server's errors are written to follow "error:".
  if (!isOffline) return message.replace(/^\w/, letter => letter.toUpperCase()).replace(/[^.?]$/, "$&.");
  const kept = waiting.some(turn => turn.saves) ? "Your step is kept, and no more are taken" : "No steps are taken";
  return `The server does not answer. ${kept}. Start sled review again, and keep this tab open.`;
}

function narrowing({ column, value }) {
  return column ? ` where ${column} is "${value}"` : "";
}
