// Asking the server. While it is away, a request waits for it. One that is sent again counts once.

import { state, update } from "./state.js";

// The statuses of a refusal: another tab has changed the image; only a box can add that lesion.
export const CHANGED = 409;
export const NEEDS_BOX = 422;
const RETRY_MS = 700;
const TAB = crypto.getRandomValues(new BigUint64Array(1))[0].toString(36);
let requests = 0;

export async function ask(action, content) {
  const reply = await answered(`${action}?step=${TAB}-${++requests}`, JSON.stringify(content));
  if (!reply.ok) throw Object.assign(new Error(await reply.text()), { status: reply.status });
  return action === "photo" ? reply.blob() : reply.json();
}

async function answered(action, body) {
  for (;;) {
    const reply = await fetch(action, { method: "POST", body }).then(whole).catch(() => null);
    // A proxy answers with 500 or more for a server that is gone.
    const isOffline = !reply || reply.status >= 500;
    // Only the step under way is kept: the later ones may have been meant for what it leads to.
    if (isOffline !== state.isOffline) update({ isOffline, waiting: state.waiting.slice(0, isOffline ? 1 : Infinity) });
    if (!isOffline) return reply;
    await new Promise(resolve => setTimeout(resolve, RETRY_MS));
  }
}

// A reply may break off half way.
async function whole(reply) {
  return new Response(await reply.blob(), reply);
}

// Pictures. Each is a promise of a decoded one, or of the error that says why there is none.

// More would keep a key's request waiting behind them.
const AT_ONCE = 3;
const lanes = Array.from({ length: AT_ONCE }, () => Promise.resolve());
let turn = 0;
let photos = new Map();
let tiles = new Map();

// The first image's photograph. Those of the others are fetched ahead, and all else is let go.
export async function photoOf(images) {
  const keyed = images.map(({ id, stamp }) => [`${id} ${stamp}`, id]);
  photos = new Map(keyed.map(([key, id]) => [key, photos.get(key) ?? fetchPhoto(id, false)]));
  const [[first]] = keyed;
  const photo = await photos.get(first);
  if (photo instanceof Error) photos.delete(first);
  return photo;
}

export async function fetchPhoto(id, isFull) {
  let address;
  try {
    address = URL.createObjectURL(await ask("photo", { image_id: id, is_full: isFull }));
    return await decoded(address);
  } catch (error) {
    return error;
  } finally {
    URL.revokeObjectURL(address);
  }
}

// The thumbnails of `images`. Those `ahead` are fetched meanwhile, and all else is let go.
export function thumbnailsOf(images, ahead) {
  const keyed = [...images, ...ahead].map(({ id, version }) => [`${id} ${version}`, id]);
  tiles = new Map(keyed.map(([key, id]) => [key, tiles.get(key) ?? queued(key, id)]));
  return Promise.all([...tiles.values()].slice(0, images.length));
}

function queued(key, id) {
  const lane = turn++ % AT_ONCE;
  lanes[lane] = lanes[lane].then(() => tiles.has(key) && fetchThumbnail(id));
  return lanes[lane];
}

export async function fetchThumbnail(id) {
  try {
    const { jpeg, canvas, rings } = await ask("tile", { image_id: id });
    return { photo: await decoded(`data:image/jpeg;base64,${jpeg}`), canvas, rings };
  } catch (error) {
    return { photo: error };
  }
}

async function decoded(src) {
  const picture = Object.assign(new Image(), { src, alt: "", draggable: false });
  await picture.decode();
  return picture;
}
