// One history for every tool and every decision of this tab. It is plain data, to outlast a reload.
// An entry has a label, where it was made, and the server's step that reverses it.

export const NO_STEPS = { done: [], undone: [] };
const MOST_STEPS = 1000;
const OTHER = { done: "undone", undone: "done" };

export function recorded({ done }, entry) {
  return { done: [...done, entry].slice(-MOST_STEPS), undone: [] };
}

// After the last entry of "done" or "undone" was taken. `reversed` reverses that in turn.
export function moved(history, from, reversed, restores = history[from].at(-1).step.restores) {
  const to = OTHER[from];
  const newNames = new Map(restores.map((name, index) => [name, reversed.step.withdraws[index]]));
  const follow = entries => entries.map(entry => renamed(entry, newNames));
  return { [from]: follow(history[from].slice(0, -1)), [to]: [...follow(history[to]), reversed] };
}

// A decision that is made again has a new name.
function renamed(entry, newNames) {
  const rename = names => names.map(name => newNames.get(name) ?? name);
  const { withdraws, restores } = entry.step;
  return { ...entry, step: { ...entry.step, withdraws: rename(withdraws), restores: rename(restores) } };
}

export function withoutLast(history, from) {
  return { ...history, [from]: history[from].slice(0, -1) };
}

// The image that was decided alone before this one, or else the last that was.
export function decidedBefore({ done }, id) {
  const ids = done.filter(({ step, where }) => step.withdraws.length && !where.isGrid).map(({ where }) => where.id);
  const at = ids.lastIndexOf(id);
  return at < 0 ? ids.at(-1) : ids[at - 1];
}

// Stores as many of the nearest entries as there is room for.
export function store(storage, key, { done, undone }) {
  for (let most = MOST_STEPS; most > 0; most = Math.floor(most / 2)) {
    try {
      return storage.setItem(key, JSON.stringify({ done: done.slice(-most), undone: undone.slice(-most) }));
    } catch {
      storage.removeItem(key);
    }
  }
}

export function stored(storage, key) {
  return JSON.parse(storage.getItem(key)) ?? NO_STEPS;
}
