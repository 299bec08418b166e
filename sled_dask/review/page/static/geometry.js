// Where things are. A place is [x, y] on the canvas, on which the server keeps outlines.
// A view is a camera, with the sizes of the stage and of the canvas.

// The camera's centre is in shares of the photograph's sides, so it outlasts a change of the stage.
export const WHOLE = { zoom: 1, centre: [0.5, 0.5] };
// Around the photograph, so that a box can begin outside it.
const MARGIN = 12;
const MOST_ZOOM = 24;
// In pixels: the least width in which an outline can be judged.
const TILE_WIDTH = 240;
const MOST_COLUMNS = 6;
const MOST_ROWS = 5;

// In pixels of the screen: the photograph's corner, and the side of a pixel of the canvas.
export function frameOf({ camera, stage, canvas }) {
  const fitted = Math.min(...byAxis(axis => Math.max(stage[axis] - 2 * MARGIN, 1) / canvas[axis]));
  const scale = fitted * camera.zoom;
  return { scale, corner: byAxis(axis => stage[axis] / 2 - camera.centre[axis] * canvas[axis] * scale) };
}

export function placeOf(view, onScreen) {
  const { corner, scale } = frameOf(view);
  return byAxis(axis => (onScreen[axis] - corner[axis]) / scale);
}

// The camera after a drag. Its centre stays on the photograph, which so stays in sight.
export function panned(view, shift) {
  const { scale } = frameOf(view);
  const { zoom, centre } = view.camera;
  return { zoom, centre: byAxis(axis => clamped(centre[axis] - shift[axis] / scale / view.canvas[axis], 0, 1)) };
}

// The camera after zooming. What is under `onScreen` stays there.
export function zoomed(view, factor, onScreen = byAxis(axis => view.stage[axis] / 2)) {
  const zoom = Math.min(view.camera.zoom * factor, MOST_ZOOM);
  if (zoom < 1) return WHOLE;
  const growth = zoom / view.camera.zoom;
  const shift = byAxis(axis => (onScreen[axis] - view.stage[axis] / 2) * (1 - growth));
  return panned({ ...view, camera: { ...view.camera, zoom } }, shift);
}

export function isWithin(place, [low, high]) {
  return place.every((value, axis) => value >= low[axis] && value <= high[axis]);
}

// Which of a box's left, top, right and bottom are within `grip` of a place. Of two, the nearer is.
export function sidesAt(box, place, grip) {
  const sides = box.flat();
  const isNear = place.every((value, axis) => value > sides[axis] - grip && value < sides[axis + 2] + grip);
  const gaps = sides.map((side, index) => Math.abs(side - place[index % 2]));
  return gaps.map((gap, index) => isNear && gap < grip && gap < gaps[(index + 2) % 4]);
}

// The box that a drag draws, or else `box` with the sides that the drag has `held` moved along.
export function draggedBox({ places, box, held }, canvas) {
  const [start, end] = [places[0], places.at(-1)];
  const moved = (side, index) => side + held[index] * (end[index % 2] - start[index % 2]);
  const sides = held ? box.flat().map(moved) : [...start, ...end];
  const within = sides.map((side, index) => clamped(side, 0, canvas[index % 2]));
  return [Math.min, Math.max].map(pick => byAxis(axis => pick(within[axis], within[axis + 2])));
}

export function middlesOf([[left, top], [right, bottom]]) {
  const x = (left + right) / 2;
  const y = (top + bottom) / 2;
  return [[left, y], [x, top], [right, y], [x, bottom]];
}

// Whether all of an outline is on the stage.
export function isInSight(view, rings) {
  const seen = [[0, 0], view.stage].map(corner => placeOf(view, corner));
  return rings.every(ring => ring.every((value, at) => value >= seen[0][at % 2] && value <= seen[1][at % 2]));
}

export function gridOf([width, height]) {
  const columns = clamped(Math.floor(width / TILE_WIDTH), 2, MOST_COLUMNS);
  const rows = clamped(Math.round(height / (0.75 * (width / columns))), 1, MOST_ROWS);
  return { columns, rows, size: columns * rows };
}

export function distance([x0, y0], [x1, y1]) {
  return Math.hypot(x1 - x0, y1 - y0);
}

export function clamped(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

export function byAxis(valueOf) {
  return [valueOf(0), valueOf(1)];
}

// SVG paths. A ring is x, y, x, y, ... through the centres of the canvas's pixels.

export function ringsPath(rings) {
  return rings.map(ring => `M${ring.map(value => value + 0.5).join(" ")}Z`).join("");
}

export function linePath(places) {
  return places.length ? `M${places.join("L")}h0` : "";
}

export function dotsPath(places) {
  return places.map(place => `M${place}h0`).join("");
}

export function boxPath([[left, top], [right, bottom]]) {
  return `M${left} ${top}H${right}V${bottom}H${left}Z`;
}
