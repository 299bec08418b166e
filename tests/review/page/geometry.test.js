import assert from "node:assert/strict";
import test from "node:test";

import { WHOLE, draggedBox, frameOf, gridOf, isInSight, isWithin, panned, placeOf, sidesAt, zoomed } from "../../../sled_dask/review/page/static/geometry.js";

const canvas = [2000, 1500];
const view = { camera: WHOLE, stage: [1000, 720], canvas };
const box = [[100, 200], [500, 600]];

function assertNear(values, expected) {
  values.forEach((value, index) => assert.ok(Math.abs(value - expected[index]) < 1e-6, `${values} is not ${expected}`));
}

test("the whole photograph fits in the middle of any stage", () => {
  for (const stage of [[1000, 720], [768, 640], [375, 900]]) {
    const { corner, scale } = frameOf({ ...view, stage });
    assertNear([Math.min(...corner)], [12]);
    assertNear(canvas.map((side, axis) => side * scale + 2 * corner[axis]), stage);
  }
});

test("zooming keeps what is under the pointer there", () => {
  const camera = zoomed(view, 3, [300, 200]);
  assertNear(placeOf({ ...view, camera }, [300, 200]), placeOf(view, [300, 200]));
  assert.equal(zoomed({ ...view, camera }, 0.1), WHOLE);
});

test("no zooming or moving loses the photograph", () => {
  let seed = 1;
  const random = most => ((seed = (seed * 48271) % 2147483647) / 2147483647) * most;
  let camera = WHOLE;
  for (let step = 0; step < 2000; step++) {
    camera = zoomed({ ...view, camera }, 0.5 + random(2), [random(1000), random(720)]);
    if (step % 3 === 0) camera = panned({ ...view, camera }, [random(4000) - 2000, random(4000) - 2000]);
    const middle = placeOf({ ...view, camera }, [500, 360]);
    assert.ok(isWithin(middle, [[-0.001, -0.001], [2000.001, 1500.001]]));
  }
});

test("a press grips the sides that are near, and of a thin box the nearer", () => {
  assert.deepEqual(sidesAt(box, [512, 400], 28), [false, false, true, false]);
  assert.deepEqual(sidesAt(box, [95, 195], 10), [true, true, false, false]);
  assert.deepEqual(sidesAt(box, [100, 700], 10), [false, false, false, false]);
  assert.deepEqual(sidesAt([[100, 0], [120, 600]], [115, 300], 28), [false, false, true, false]);
});

test("a drag in any direction gives a box on the photograph, and a side moves as far as the finger", () => {
  assert.deepEqual(draggedBox({ places: [[900, -50], [0, 0], [300, 400]] }, canvas), [[300, 0], [900, 400]]);
  const held = [false, false, true, false];
  assert.deepEqual(draggedBox({ places: [[512, 400], [412, 450]], box, held }, canvas), [[100, 200], [400, 600]]);
});

test("an outline is in sight unless the camera cuts it", () => {
  const seen = zoom => isInSight({ camera: { ...WHOLE, zoom }, stage: [900, 700], canvas: [2000, 1500] }, [[9, 9, 1000, 750]]);
  assert.deepEqual([seen(1), seen(2)], [true, false]);
});

test("the grid suits the stage", () => {
  assert.deepEqual([[966, 720], [375, 430], [4000, 3000]].map(stage => gridOf(stage).size), [16, 6, 30]);
});
