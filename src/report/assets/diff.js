const { summary, cloud, palette } = data;
const FATES = ["unchanged", "unseen", "added", "removed", "recoloured"];
const isShown = FATES.map((fate) => fate !== "unseen");
const css = (fate) => `rgb(${palette[FATES.indexOf(fate)]})`;
let chosen = null;

// What is not picked out keeps its own colour, faded so that the changes stand out.
function tint(colour, fate) {
  if (fate > 0 && isShown[fate]) return palette[fate];
  const grey = (colour[0] + colour[1] + colour[2]) / 3;
  return isShown[0] && FATES[fate] !== "removed" ? Array.from(colour, (channel) => 40 + 0.35 * channel + 0.4 * grey) : null;
}

function paintBoxes(view) {
  for (const change of summary.changes.filter(({ kind }) => isShown[FATES.indexOf(kind)])) {
    view.box(change.position, change.size, change === chosen ? "#fff" : css(change.kind), change === chosen ? 2 : 1);
  }
}

const view = new CloudView(byId("cloud-section"), cloud, paintBoxes, tint);
FATES.forEach((fate, number) => {
  const label = add(byId("kinds"), "label");
  const box = Object.assign(add(label, "input"), { type: "checkbox", checked: isShown[number] });
  Object.assign(add(label, "span"), { className: "swatch" }).style.background = css(fate);
  add(label, "span", fate);
  box.onchange = () => {
    isShown[number] = box.checked;
    view.recolour();
    view.draw();
  };
});

const metres = (values, between) => values.map((value) => value.toFixed(2)).join(between);
const row = ({ kind, position, size, probability }, number) => [`${number + 1}. ${kind}`, metres(position, ", "), metres(size, " × "), probability.toFixed(2)];
showTable(byId("changes"), ["Change", "Position", "Size", "Probability"], summary.changes.map(row));
summary.changes.forEach((change, number) => {
  Object.assign(byId("changes").rows[number + 1], { className: "choice", onclick: () => {
    chosen = change;
    view.lookAt(change.position, 4 * Math.hypot(...change.size));
  } });
});
if (summary.scores === "thesis") byId("changes-text").textContent = "The thesis's scores give no list. Brighter points score higher.";
byId("subtitle").textContent = `${summary.after} against ${summary.before} · finest detail ${(100 * summary.grain).toFixed(1)} cm`;
const count = (kind) => [summary.changes.filter((change) => change.kind === kind).length, kind];
showFigures([[summary.points.toLocaleString("en"), "points compared"], ...FATES.slice(2).map(count), [`${(100 * summary.unseen_share).toFixed(1)}%`, "never seen before"]]);
showWarnings(summary.warnings, summary.changes.length ? "No warnings." : "No warnings, and no changes.");
