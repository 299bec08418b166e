// A screenful of images: mark the wrong ones, and accept the rest.

import { restore, withdraw } from "./decisions.js";
import { record } from "./history.js";
import { countMarked, showProgress } from "./panel.js";
import { ask } from "./server.js";
import { go, hideOutlines, keepDraft } from "./single.js";
import { MARK, byId, count, hasChanges, say, state } from "./state.js";
import { thumbnails } from "./tiles.js";
import { inTurn, onShown } from "./turns.js";

// In pixels: the least width in which an outline can be judged.
const TILE_WIDTH = 240;
const MOST_COLUMNS = 6;
const MOST_ROWS = 5;

// The screenful that begins at `start`, after it (1) or before it (-1). false if it is empty.
export async function showSheet(start, step) {
  const { columns, rows } = layout();
  const found = await ask("sheet", { chosen: state.chosen, start, step, size: columns * rows });
  if (!found.images.length) return false;
  const pending = thumbnails([...found.images, ...found.ahead]);
  const pictures = await Promise.all(pending.slice(0, found.images.length));
  const sheet = found.images.map((image, index) => ({ ...image, picture: pictures[index] }));
  Object.assign(state, { image: null, draft: null, sheet, lastSheet: sheet.map(image => image.id) });
  byId("grid").style.gridTemplate = `repeat(${rows}, 1fr) / repeat(${columns}, 1fr)`;
  byId("grid").replaceChildren(...sheet.map(newTile));
  hideOutlines(false);
  showProgress(found);
  say("");
  return true;
}

// From the top if nothing follows `start`, and with a word on what is next if nothing is left.
export async function showGrid(start) {
  if (!(await showSheet(start, 0)) && !(await showSheet(null, 0))) await go(null, null);
}

export async function openMarked() {
  state.chosen = { ...state.chosen, name: "marked" };
  await go(null, null);
}

export async function acceptRest() {
  const { sheet, chosen } = state;
  const shown = sheet.filter(image => Array.isArray(image.picture));
  const seen = Object.fromEntries(shown.map(image => [image.id, image.version]));
  const { names, refusals } = await ask("accept", { seen });
  const label = `accepted ${count(names.length, "image")}`;
  const andShow = action => () => action(names).then(() => returnTo(chosen, sheet[0].id));
  if (names.length) record({ label, undo: andShow(withdraw), redo: andShow(restore) });
  if (refusals.length) {
    await showGrid(sheet[0].id);
    say(`Not accepted: ${refusals.join("; ")}`);
  } else if (!(await showSheet(sheet.at(-1).id, 1))) {
    await endOfList();
  }
}

async function endOfList() {
  await go(null, null);
  if (!state.counts.marked) return;
  await openMarked();
  say("That was the last screenful. These are the marked images, in turn.");
}

function returnTo(chosen, start) {
  state.chosen = chosen;
  return showGrid(start);
}

function layout() {
  const { clientWidth, clientHeight } = byId("grid").parentElement;
  const columns = Math.min(Math.max(Math.floor(clientWidth / TILE_WIDTH), 2), MOST_COLUMNS);
  const rows = Math.round(clientHeight / (0.75 * (clientWidth / columns)));
  return { columns, rows: Math.min(Math.max(rows, 1), MOST_ROWS) };
}

function newTile(image) {
  const tile = Object.assign(document.createElement("button"), { className: "tile" });
  const caption = document.createElement("span");
  tile.append(...(Array.isArray(image.picture) ? image.picture : []), caption);
  tile.onclick = event => (event.detail > 1 ? null : onShown(() => toggleMark(image, tile)));
  tile.ondblclick = () => inTurn(() => go(image.id, 0));
  showCaption(image, tile);
  return tile;
}

function showCaption(image, tile) {
  const standing = hasChanges(image.draft) ? "changed" : image.draft ? "marked" : image.state;
  const words = [image.id, standing === "undecided" ? "" : standing, image.picture.message];
  tile.lastChild.textContent = words.filter(Boolean).join(": ");
  tile.ariaPressed = Boolean(image.draft);
}

async function toggleMark(image, tile) {
  if (hasChanges(image.draft)) return say("This image has changes. A double click opens it.");
  const { chosen } = state;
  const first = state.sheet[0].id;
  const before = image.draft;
  const after = before ? null : MARK;
  const andShow = draft => () => keepDraft(image.id, draft).then(() => returnTo(chosen, first));
  const label = `${after ? "a mark on" : "taking the mark off"} ${image.id}`;
  record({ label, undo: andShow(before), redo: andShow(after) });
  image.draft = after;
  countMarked(after ? 1 : -1);
  showCaption(image, tile);
  return keepDraft(image.id, after);
}
