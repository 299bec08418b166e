// Getting about: images, grids, lists, the search, and the address after "#" that names them.

import { WHOLE, gridOf } from "./geometry.js";
import { decidedBefore } from "./history.js";
import { ask, fetchPhoto, photoOf, thumbnailsOf } from "./server.js";
import { say, state, update } from "./state.js";

// An image leaves these lists when it is decided.
const SHRINKING = ["undecided", "marked", "proposed", "stale", "unreadable", "disputed"];

// Where the page is: a list, and in it an image, or the grid that begins with that.
export function here({ chosen, image, sheet } = state) {
  return { chosen, id: (image ?? sheet?.[0])?.id ?? null, isGrid: Boolean(sheet) };
}

export function goTo({ chosen, id, isGrid }) {
  return isGrid ? showGrid(id, chosen) : go(id, id ? 0 : null, chosen);
}

export function showAgain() {
  return goTo(here());
}

// So many steps from `start`. With a step of null, to the next image that is to do.
export async function go(start, step, chosen = state.chosen) {
  await showImage(await ask("go", { chosen, start, step }), chosen);
}

async function showImage({ image, ahead, progress }, chosen = state.chosen) {
  if (!image) return show({ chosen, progress });
  const photo = await photoOf([image, ...ahead]);
  const camera = image.id === state.image?.id ? state.camera : WHOLE;
  const message = photo instanceof Error ? `${photo.message}. If that cannot be mended, it is Unusable.` : (image.remark ?? "");
  return show({ chosen, progress, image: { ...image, photo }, lastId: image.id, camera, message });
}

// From `start`, or from the top if nothing follows that.
export async function showGrid(start, chosen = state.chosen) {
  if (!(await showSheet(start, 0, chosen)) && !(await showSheet(null, 0, chosen))) await showEnd(chosen);
}

// The screenful that begins at `start`, after it (1) or before it (-1). false if it is empty.
async function showSheet(start, step, chosen = state.chosen, ids = null) {
  const { images, ahead, progress } = await ask("sheet", { chosen, start, step, size: gridOf(state.stage).size, ids });
  if (!images.length) return false;
  const thumbnails = await thumbnailsOf(images, ahead);
  const sheet = images.map((image, index) => ({ ...image, ...thumbnails[index] }));
  await show({ chosen, progress, sheet, lastSheet: sheet.map(image => image.id), lastId: sheet[0].id });
  return true;
}

export async function nextSheet() {
  const left = state.sheet.map(image => image.id);
  if (!(await showSheet(left.at(-1), 1))) await showEnd();
  update({ leftSheets: [...state.leftSheets, left] });
}

async function sheetThatWasLeft() {
  const { leftSheets, chosen } = state;
  await showSheet(null, 0, chosen, leftSheets.at(-1));
  update({ leftSheets: leftSheets.slice(0, -1) });
}

async function showEnd(chosen = state.chosen) {
  const { progress } = await ask("sheet", { chosen, start: null, step: 0, size: 1 });
  await show({ chosen, progress });
}

// Every move ends here. Nothing that was begun on the last picture carries over to this one.
async function show(shown) {
  const { column } = shown.chosen;
  const isKnown = !column || (column === state.chosen.column && state.values.length);
  const { values } = isKnown ? state : await ask("values", { column });
  const tool = ["add", "cut", "move"].includes(state.tool) ? "box" : state.tool;
  const leftSheets = shown.chosen === state.chosen && !shown.image ? state.leftSheets : [];
  const anew = { image: null, sheet: null, open: null, stroke: null, truth: [], hidesOutlines: false, message: "" };
  update({ ...anew, ...shown, values, tool, leftSheets, shownAt: performance.now() });
}

// The photograph at its full resolution, once it is shown larger than the copy that was fetched.
export async function sharpen(screenWidth) {
  const { id, photo, longestSide, isSharp } = state.image;
  const isSmaller = Math.max(photo.naturalWidth, photo.naturalHeight) < longestSide;
  if (isSharp || !isSmaller || screenWidth <= photo.naturalWidth) return;
  update({ image: { ...state.image, isSharp: true } });
  const full = await fetchPhoto(id, true);
  if (state.image?.photo === photo && full instanceof Image) update({ image: { ...state.image, photo: full } });
}

export async function skip() {
  const { chosen, image, sheet } = state;
  if (sheet) return nextSheet();
  if (!image) return null;
  const found = await ask("go", { chosen, start: image.id, step: 1 });
  return found.image.id === image.id ? show({ chosen, progress: found.progress }) : showImage(found);
}

export function back() {
  const { chosen, image, sheet, history, lastId, lastSheet } = state;
  if (!image && state.leftSheets.length) return sheetThatWasLeft();
  if (sheet) return showSheet(sheet[0].id, -1);
  if (!image) return goTo({ chosen, id: lastId, isGrid: lastId === lastSheet[0] });
  const decided = SHRINKING.includes(chosen.name) && !(image.number > 1) && decidedBefore(history, image.id);
  return decided ? go(decided, 0) : go(image.id, -1);
}

export function toggleGrid() {
  if (state.sheet) return go(state.sheet[0].id, 0);
  const id = state.image?.id ?? null;
  return showGrid(state.lastSheet.includes(id) ? state.lastSheet[0] : id);
}

// Marked images are there to be mended, which the grid cannot do.
export function choose(changes, isGrid = Boolean(state.sheet)) {
  const chosen = { ...state.chosen, ...changes };
  return goTo({ chosen, id: null, isGrid: isGrid && chosen.name !== "marked" });
}

export async function chooseColumn(column) {
  const { values } = column ? await ask("values", { column }) : { values: [] };
  await choose({ column: column || null, value: values.find(Boolean) ?? "" });
}

export async function find() {
  const text = state.search?.text ?? "";
  const found = text.trim() ? await ask("find", { text, chosen: state.chosen }) : { ids: [], count: null };
  if (state.search) update({ search: { ...state.search, ...found } });
}

export function addressOf({ chosen: { name, column, value }, id, isGrid }) {
  const parts = new URLSearchParams({
    ...(id && { image: id }),
    list: name,
    ...(column && { column, value }),
    ...(isGrid && { view: "grid" }),
    ...(!id && { view: "end" }),
  });
  return `#${parts}`;
}

// To where the address says, or else to the first list that has work in it.
export async function follow(address) {
  if (!address) return findWork();
  const parts = new URLSearchParams(address.slice(1));
  const chosen = { name: parts.get("list") ?? "all", column: parts.get("column"), value: parts.get("value") ?? "" };
  try {
    if (parts.get("view") === "end") return await showEnd(chosen);
    return await goTo({ chosen, id: parts.get("image"), isGrid: parts.get("view") === "grid" });
  } catch (error) {
    await findWork();
    return say(error.message);
  }
}

async function findWork() {
  const everywhere = { column: null, value: "" };
  const { progress } = await ask("sheet", { chosen: everywhere, start: null, step: 0, size: 1 });
  const name = ["sample", "flagged"].find(list => progress.counts[list]) ?? "undecided";
  await go(null, null, { ...everywhere, name });
}
