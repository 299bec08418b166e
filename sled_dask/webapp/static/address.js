// The part of the address after "#" names the list and the image, for reloads and for links.

import { state } from "./state.js";

export function writeAddress() {
  const { name, column, value } = state.chosen;
  const image = (state.image ?? state.sheet?.[0])?.id;
  const parts = new URLSearchParams({
    ...(image && { image }),
    list: name,
    ...(column && { column, value }),
    ...(state.sheet && { view: "grid" }),
  });
  history.replaceState(null, "", `#${parts}`);
}

// null if there is no such part.
export function readAddress() {
  if (!location.hash) return null;
  const parts = new URLSearchParams(location.hash.slice(1));
  return {
    chosen: { name: parts.get("list") ?? "all", column: parts.get("column"), value: parts.get("value") ?? "" },
    image: parts.get("image"),
    isGrid: parts.get("view") === "grid",
  };
}
