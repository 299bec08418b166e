// Delays or loses the server's replies, and notes from the DOM alone what is shown, and what at each verdict.

const byId = id => document.getElementById(id);

// Each image's id, with its outline and its open shape. A tile has no outline, and a mark in place of a shape.
function onScreen() {
  const { view } = document.body.dataset;
  const paths = ["outline", "sketch"].map(id => byId(id).getAttribute("d"));
  if (view === "image") return [[byId("name").textContent, ...paths]];
  const tiles = view === "grid" ? [...byId("grid").children] : [];
  return tiles.map(tile => [tile.dataset.id, null, tile.ariaPressed === "true"]);
}

function delayReplies(seed) {
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const send = fetch;
  window.fetch = async (...request) => {
    const reply = await send(...request);
    await new Promise(resolve => setTimeout(resolve, 300 * random() ** 4));
    if (random() < 0.04) throw new TypeError("lost");
    return reply;
  };
}

window.watch = seed => {
  const watched = (window.watched = { shown: {}, judged: [], errors: [] });
  let since = new Map();
  const look = () => {
    const shown = onScreen();
    const message = byId("message").textContent;
    since = new Map(shown.map(([id]) => [id, since.get(id) ?? performance.now()]));
    for (const [id, path] of shown) watched.shown[`${id} ${path}`] = true;
    if (/undefined|null|not a function|failed|lost/.test(message)) watched.errors.push(message);
  };
  const judge = ({ key }) => {
    const seen = onScreen().filter(([id]) => performance.now() - since.get(id) > 300);
    if (["Enter", "n", "x"].includes(key)) watched.judged.push(...seen.map(shown => [key, ...shown]));
  };
  delayReplies(seed);
  look();
  new MutationObserver(look).observe(document.body, { subtree: true, attributes: true, childList: true });
  addEventListener("keydown", judge, true);
  addEventListener("error", event => watched.errors.push(event.message));
};
