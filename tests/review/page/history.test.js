import assert from "node:assert/strict";
import test from "node:test";

import { NO_STEPS, decidedBefore, moved, recorded, store, stored } from "../../../sled_dask/review/page/static/history.js";

function entry(id, withdraws = [], restores = []) {
  return { label: id, where: { id }, step: { withdraws, restores } };
}

function historyOf(...entries) {
  return entries.reduce(recorded, NO_STEPS);
}

const labels = entries => entries.map(({ label }) => label).join("");

test("undoing moves the last entry over, and a new step ends redoing", () => {
  const undone = moved(historyOf(..."abcdef".split("").map(id => entry(id))), "done", entry("f"));
  assert.deepEqual([labels(undone.done), labels(undone.undone)], ["abcde", "f"]);
  assert.equal(labels(moved(undone, "undone", entry("f")).done), "abcdef");
  assert.deepEqual(recorded(undone, entry("g")).undone, []);
});

test("a decision that is restored is withdrawn under its new name", () => {
  const history = historyOf(entry("a", ["first"]), entry("a", ["second"]), entry("a", [], ["first", "second"]));
  const { done } = moved(history, "done", entry("a", ["third", "fourth"]));
  assert.deepEqual(done.map(({ step }) => step.withdraws), [["third"], ["fourth"]]);
});

test("going back finds the images that were decided", () => {
  const history = historyOf(entry("a", ["1"]), entry("b"), entry("c", ["2"]));
  assert.deepEqual(["d", "c", "a"].map(id => decidedBefore(history, id)), ["c", "a", undefined]);
});

test("a full storage keeps the latest steps", () => {
  const items = new Map();
  const storage = {
    getItem: key => items.get(key) ?? null,
    removeItem: key => items.delete(key),
    setItem(key, text) {
      if (text.length > 5000) throw new RangeError("full");
      items.set(key, text);
    },
  };
  assert.equal(stored(storage, "page"), NO_STEPS);
  const history = historyOf(...Array.from({ length: 1500 }, (_, number) => entry(`${number}`)));
  assert.equal(history.done.length, 1000);
  store(storage, "page", history);
  const { done } = stored(storage, "page");
  assert.ok(done.length > 20);
  assert.deepEqual(done, history.done.slice(-done.length));
});
