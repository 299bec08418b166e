// Drawing the words, menus and buttons from the state.

import { byId, newElement, write } from "./elements.js";
import { hasChanges, hasPhoto, penCuts } from "./state.js";
import * as words from "./words.js";

export function drawPanel(state, before) {
  const hasChanged = (...keys) => keys.some(key => state[key] !== before[key]);
  document.body.ariaBusy = state.waiting.length > 0 || !state.progress;
  write({ message: words.notice(state) });
  if (!state.progress) return;
  document.body.dataset.view = state.image ? "image" : state.sheet ? "grid" : "end";
  document.title = words.title(state);
  const last = state.history.done.at(-1);
  write({ left: words.heading(state), warning: state.progress.warning, last: last ? `Last: ${last.label}` : "" });
  write({ estimated: state.progress.estimate ?? "" });
  drawSwitches(state);
  if (state.showsMore && hasChanged("showsMore")) byId("more").focus();
  if (hasChanged("progress", "chosen")) drawLists(state);
  if (hasChanged("progress", "chosen", "values")) drawMetadata(state, hasChanged("values"));
  if (hasChanged("search")) drawSearch(state.search);
  if (state.image) drawStanding(state.image, Boolean(state.open?.other));
  else if (!state.sheet && hasChanged("shownAt")) drawEnd(state);
}

function drawSwitches({ tool, radius, sheet, image, truth, hidesOutlines, showsMore, history }) {
  document.body.dataset.tool = tool;
  for (const button of document.querySelectorAll("button[data-tool]")) button.ariaPressed = button.dataset.tool === tool;
  write({ advice: words.ADVICE[tool] });
  byId("radius").disabled = !["brush", "eraser"].includes(tool);
  byId("radius").value = radius;
  byId("many").ariaPressed = Boolean(sheet);
  byId("mark").ariaPressed = Boolean(image?.draft) && !hasChanges(image.draft);
  byId("reveal").ariaPressed = truth.length > 0;
  byId("hide").ariaPressed = hidesOutlines;
  byId("undo").disabled = !history.done.length;
  byId("redo").disabled = !history.undone.length;
  byId("help").ariaExpanded = showsMore;
  byId("more").hidden = !showsMore;
}

function drawStanding(image, isOther) {
  const isChanged = hasChanges(image.draft) || isOther;
  write({
    name: image.id,
    state: isOther ? "another outline, not accepted" : words.standing(image),
    reason: isOther ? "This is another outline that the method considered." : words.aboutOutline(image),
    cells: Object.entries(image.metadata).map(cell => cell.join(": ")).join(" · "),
    accepts: isOther ? "Accept this outline" : whatEnterDoes(image),
    withdraws: image.state === "proposed" ? "Reject proposal" : "Undecide",
  });
  byId("state").className = image.draft ? "unsaved" : image.isDecided ? "decided" : "";
  byId("reason").className = image.reason && !image.maker && !isOther ? "flagged" : "";
  byId("name").title = image.id;
  byId("accept").disabled = !hasPhoto(image) || !(isChanged || (image.rings && image.state !== "unusable"));
  for (const button of document.querySelectorAll("#no-lesion, #tools button")) button.disabled = !hasPhoto(image);
  byId("withdraw").disabled = !image.decisions.length;
  byId("reveal").disabled = !image.hasTruth;
}

function whatEnterDoes({ draft, isDecided, state }) {
  if (draft?.pen.length) return penCuts() ? "Cut the shape out" : "Add the shape";
  if (draft?.rings?.length === 0) return "Accept: no lesion";
  return isDecided && state !== "unusable" && !draft?.rings ? "Keep it, and go on" : "Accept the outline";
}

function drawEnd(state) {
  const { estimate, export: command } = state.progress;
  write({ ended: words.endOfList(state), estimate: estimate ?? "", finally: words.aboutExport(state), command });
  const newButton = ({ label }, next) => newElement("button", { textContent: label, className: next ? "" : "main" }, { next });
  byId("next").replaceChildren(...words.nextSteps(state).map(newButton));
  byId("next").firstChild?.append(newElement("kbd", { textContent: "Enter" }));
}

function drawLists({ chosen, progress }) {
  const options = Object.entries(progress.counts)
    .filter(([name, images]) => images || [chosen.name, "flagged", "undecided", progress.estimate && "sample"].includes(name))
    .map(([name, images]) => new Option(words.listLabel(name, images), name));
  byId("list").replaceChildren(...options);
  byId("list").value = chosen.name;
}

function drawMetadata({ chosen, progress: { columns }, values }, areNew) {
  byId("metadata").hidden = !columns.length;
  byId("column").replaceChildren(new Option("any metadata", ""), ...columns.map(name => new Option(name, name)));
  byId("column").value = chosen.column ?? "";
  if (areNew) byId("value").length = 0;
  // A column may have more values than a call takes arguments.
  for (const value of areNew ? values : []) byId("value").add(new Option(value || "(empty)", value));
  byId("value").disabled = !chosen.column;
  byId("value").value = chosen.value;
}

function drawSearch(search) {
  const { text = "", ids = [], count = null, at = 0 } = search ?? {};
  const rest = count === 0 ? "No image has this in its name." : count > ids.length ? `and ${words.numeral(count - ids.length)} more` : "";
  const newButton = (id, index) => newElement("button", { textContent: id, ariaCurrent: index === at }, { found: id });
  if (byId("find").value !== text) byId("find").value = text;
  byId("found").replaceChildren(...ids.map(newButton), rest);
}
