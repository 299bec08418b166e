// The photograph: the next one is fetched ahead, and the full resolution on zooming in.

import { ask } from "./server.js";
import { byId, state } from "./state.js";

let ahead = {};
let isFull = false;

// A decoded picture, or the error that says why there is none.
async function fetched(id, full = false) {
  const picture = new Image();
  try {
    picture.src = URL.createObjectURL(await ask("photo", { image_id: id, is_full: full }));
    await picture.decode();
    return picture;
  } catch (error) {
    return error;
  } finally {
    URL.revokeObjectURL(picture.src);
  }
}

export function loadPhoto(id) {
  const picture = ahead.id === id ? ahead.picture : fetched(id);
  ahead = {};
  return picture;
}

export function loadAhead(id) {
  if (id !== ahead.id) ahead = { id, picture: fetched(id) };
}

export function showPhoto(loaded) {
  replace(loaded instanceof Error ? new Image() : loaded);
  isFull = false;
}

export function hasPhoto() {
  return byId("photo").hasAttribute("src");
}

function replace(picture) {
  Object.assign(picture, { id: "photo", alt: "", draggable: false });
  byId("photo").replaceWith(picture);
}

async function sharpen() {
  const photo = byId("photo");
  const pixels = Math.max(photo.naturalWidth, photo.naturalHeight);
  const isEnlarged = photo.width * devicePixelRatio > photo.naturalWidth;
  if (isFull || !isEnlarged || pixels >= state.image.longestSide) return;
  isFull = true;
  const full = await fetched(state.image.id, true);
  if (photo.isConnected && !(full instanceof Error)) replace(full);
}

byId("stage").addEventListener("zoom", sharpen);
