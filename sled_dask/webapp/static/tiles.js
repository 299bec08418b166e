// The grid's thumbnails. Those of the next screenful are fetched while this one is looked at.

import { outlineOver } from "./lines.js";
import { ask } from "./server.js";

// More would keep a key's request waiting behind them.
const AT_ONCE = 3;
const lanes = Array.from({ length: AT_ONCE }, () => Promise.resolve());
let turn = 0;
let wanted = new Map();

// For each image, a promise of the elements that show it, or of the error that says why not.
// Thumbnails of all other images are let go.
export function thumbnails(images) {
  const keys = images.map(image => `${image.id} ${image.version}`);
  wanted = new Map(keys.map((key, index) => [key, wanted.get(key) ?? queued(key, images[index].id)]));
  return [...wanted.values()];
}

function queued(key, id) {
  const lane = turn++ % AT_ONCE;
  lanes[lane] = lanes[lane].then(() => wanted.has(key) && fetched(id)).catch(error => error);
  return lanes[lane];
}

async function fetched(id) {
  const { jpeg, canvas, rings } = await ask("tile", { image_id: id });
  const picture = Object.assign(new Image(), { src: `data:image/jpeg;base64,${jpeg}`, alt: "", draggable: false });
  await picture.decode();
  return [picture, outlineOver(canvas, rings)];
}
