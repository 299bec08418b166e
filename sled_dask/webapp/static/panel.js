// The words beside the picture: how far the review is, and where the image stands.

import { writeAddress } from "./address.js";
import { hasPhoto } from "./photo.js";
import { byId, count, hasChanges, penCuts, state } from "./state.js";

// The keys 1, 2, ... choose these.
export const KEYED_LISTS = ["flagged", "undecided", "all", "marked", "sample"];

// `found` is the server's answer to a move.
export function showProgress(found) {
  state.counts = found.counts;
  state.shownAt = performance.now();
  document.body.dataset.view = state.image ? "image" : state.sheet ? "grid" : "none";
  byId("many").ariaPressed = Boolean(state.sheet);
  byId("left").textContent = found.left === null ? state.chosen.name : `${numeral(found.left)} left`;
  byId("place").textContent = placeInList();
  byId("estimate").textContent = found.estimate ?? "";
  byId("warning").textContent = found.warning;
  byId("empty").textContent = whatNext(found);
  showLists();
  showColumns(found.columns);
  writeAddress();
}

export function showStanding() {
  const { image, draft } = state;
  const isChanged = hasChanges(draft);
  byId("name").textContent = image.id;
  byId("state").textContent = isChanged ? "changed, not accepted" : image.state;
  byId("state").className = isChanged ? "unsaved" : image.isDecided ? "decided" : "";
  byId("confidence").textContent = confidenceOf(image);
  byId("confidence").className = image.flagged ? "flagged" : "";
  byId("accepts").textContent = whatEnterDoes();
  byId("accept").disabled = !hasPhoto() || !(isChanged || (image.rings && image.state !== "unusable"));
  byId("no-lesion").disabled = !hasPhoto();
  byId("withdraw").disabled = !image.isDecided;
  byId("reveal").disabled = !image.hasTruth;
  byId("mark").ariaPressed = Boolean(draft);
}

function whatEnterDoes() {
  if (state.draft?.pen.length) return penCuts() ? "Cut the shape out" : "Add the shape";
  if (state.draft?.rings?.length === 0) return "Accept: no lesion";
  return state.image.isDecided && !state.draft?.rings ? "Keep it, and go on" : "Accept the outline";
}

function confidenceOf({ confidence, flagged }) {
  if (confidence === null) return "failed in the run";
  return `${flagged ? "flagged, " : ""}confidence ${confidence.toFixed(2)}`;
}

function placeInList() {
  const shown = state.sheet ?? (state.image ? [state.image] : []);
  if (!shown.length) return "";
  if (shown[0].number === null) return "this image is not in the list";
  const numbers = new Set([shown[0].number, shown.at(-1).number].map(numeral));
  return `${[...numbers].join(" to ")} of ${numeral(state.counts[state.chosen.name])}`;
}

function whatNext({ counts, estimate }) {
  const { name, column, value } = state.chosen;
  const lines = [`Nothing is left in "${name}"${column ? ` where ${column} is "${value}"` : ""}.`];
  if (name === "sample") lines.push(estimate ?? "sled review --sample 50 draws a sample.");
  if (counts.marked) lines.push(`Press 4 for the ${count(counts.marked, "marked image")}.`);
  if (counts.undecided) lines.push(`Press 2 for the ${count(counts.undecided, "undecided image")}, and G for a grid.`);
  else if (!column) lines.push("Every image is decided. sled export writes the final set.");
  return lines.join("\n\n");
}

export function countMarked(change) {
  state.counts = { ...state.counts, marked: Math.max(state.counts.marked + change, 0) };
  showLists();
}

function showLists() {
  const options = Object.entries(state.counts)
    .filter(([name, images]) => images || name === state.chosen.name || name === "undecided")
    .map(([name, images]) => {
      const key = KEYED_LISTS.indexOf(name) + 1;
      return new Option(`${name}: ${numeral(images)}${key ? ` (key ${key})` : ""}`, name);
    });
  byId("list").replaceChildren(...options);
  byId("list").value = state.chosen.name;
}

function showColumns(columns) {
  byId("metadata").hidden = !columns.length;
  byId("column").replaceChildren(new Option("any metadata", ""), ...columns.map(name => new Option(name, name)));
  byId("column").value = state.chosen.column ?? "";
  byId("value").hidden = !state.chosen.column;
  byId("value").value = state.chosen.value;
}

function numeral(number) {
  return number.toLocaleString("en");
}
