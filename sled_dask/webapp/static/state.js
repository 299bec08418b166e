// What the page is showing. Names and messages only ever go into textContent.

export const state = {
  // A list, and perhaps a value that a column of metadata must have.
  chosen: { name: "flagged", column: null, value: "" },
  // The image that is shown alone, as the server has described it; or the grid's images.
  image: null,
  sheet: null,
  // The ids of the last screenful, to return to.
  lastSheet: [],
  // What has been done to that image and is no decision yet. It is never changed in place.
  draft: null,
  // The server's counts of the lists.
  counts: {},
  tool: "box",
  // When the image or the grid appeared.
  shownAt: 0,
};

// A draft with nothing in it marks its image for later.
export const MARK = { rings: null, tools: [], pen: [] };

export function byId(id) {
  return document.getElementById(id);
}

export function say(text) {
  byId("message").textContent = text.charAt(0).toUpperCase() + text.slice(1);
}

export function shownRings() {
  return state.draft?.rings ?? state.image.rings ?? [];
}

export function hasChanges(draft) {
  return Boolean(draft?.rings || draft?.pen.length);
}

// An open shape stays what it was drawn as, unless the other pen is taken.
export function penCuts() {
  return ["pen", "cut"].includes(state.tool) ? state.tool === "cut" : Boolean(state.draft?.cuts);
}

export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}
