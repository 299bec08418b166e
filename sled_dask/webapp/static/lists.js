// Getting about: the lists, the filter by metadata, finding by name, and addresses.

import { readAddress } from "./address.js";
import { decidedBefore } from "./decisions.js";
import { showGrid, showSheet } from "./grid.js";
import { ask } from "./server.js";
import { go, putDraft } from "./single.js";
import { byId, hasChanges, say, state } from "./state.js";
import { inTurn } from "./turns.js";

// An image leaves these lists when it is decided.
const SHRINKING = ["undecided", "marked", "proposed", "stale", "unreadable", "disputed"];

export function choose(changes) {
  state.chosen = { ...state.chosen, ...changes };
  return state.sheet && state.chosen.name !== "marked" ? showGrid(null) : go(null, null);
}

export function toggleGrid() {
  if (state.sheet) return go(state.sheet[0].id, 0);
  const id = state.image?.id ?? null;
  return showGrid(state.lastSheet.includes(id) ? state.lastSheet[0] : id);
}

// This tab's changes stay on the screen, to be accepted after all or dropped.
export async function showAgain() {
  const { sheet, image, draft } = state;
  await (sheet ? showGrid(sheet[0].id) : go(image?.id ?? null, 0));
  if (hasChanges(draft)) await putDraft(image.id, draft);
}

export async function skip() {
  const shown = state.image ?? state.sheet?.at(-1);
  if (!shown) return;
  await (state.sheet ? showSheet(shown.id, 1) : go(shown.id, 1));
  if ((state.image ?? state.sheet.at(-1)).id === shown.id) say("This is the end of the list.");
}

export function back() {
  if (state.sheet) return showSheet(state.sheet[0].id, -1);
  const hasLeft = !state.image || (SHRINKING.includes(state.chosen.name) && !isAfterASkipped());
  const before = hasLeft && decidedBefore(state.image?.id);
  return before ? go(before, 0) : go(state.image?.id ?? null, -1);
}

function isAfterASkipped() {
  return state.image.number > 1;
}

// To where the address says, or else to the first list that has work in it.
export async function begin() {
  const address = readAddress();
  try {
    await (address ? follow(address) : findWork());
  } catch (error) {
    await findWork();
    say(error.message);
  }
}

async function follow({ chosen, image, isGrid }) {
  state.chosen = chosen;
  if (chosen.column) await loadValues(chosen.column);
  await (isGrid ? showGrid(image) : go(image, image ? 0 : null));
}

async function findWork() {
  for (const name of ["sample", "flagged", "undecided"]) {
    await choose({ name, column: null });
    if (state.image) return;
  }
}

async function loadValues(column) {
  const { values } = await ask("values", { column });
  const options = document.createDocumentFragment();
  for (const [value, images] of values) options.append(new Option(`${value || "(empty)"}: ${images}`, value));
  byId("value").replaceChildren(options);
  return values;
}

async function chooseColumn(column) {
  const values = column ? await loadValues(column) : [];
  const [value] = values.find(([text]) => text) ?? [""];
  await choose({ column: column || null, value });
}

async function find() {
  const text = byId("find").value;
  const { ids, count } = text.trim() ? await ask("find", { text }) : { ids: [], count: null };
  if (text !== byId("find").value) return [];
  const rest = count === 0 ? "No image has this in its name." : count > ids.length ? `and ${count - ids.length} more` : "";
  byId("found").replaceChildren(...ids.map(foundButton), rest);
  return ids;
}

function foundButton(id) {
  return Object.assign(document.createElement("button"), { textContent: id, onclick: () => inTurn(() => open(id)) });
}

function open(id) {
  endFinding();
  return go(id, 0);
}

function endFinding() {
  byId("find").value = "";
  byId("find").blur();
  byId("found").replaceChildren();
}

function onChoice(id, step) {
  byId(id).onchange = ({ target }) => {
    const { value } = target;
    target.blur(); // The keys are for the review again.
    inTurn(() => step(value));
  };
}

onChoice("list", name => choose({ name }));
onChoice("column", chooseColumn);
onChoice("value", value => choose({ value }));
byId("find").oninput = find;
byId("find").onkeydown = ({ key }) => {
  if (key === "Escape") endFinding();
  if (key === "Enter") inTurn(() => find().then(([id]) => id && open(id)));
};
addEventListener("hashchange", () => inTurn(begin));
