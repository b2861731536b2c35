const { summary, centre, views, straightened } = data;
const MAGNIFICATION = 20;
const RINGS = 6;
const used = views.filter((view) => view.rejection === null).flatMap((view) => view.corners);
const miss = (corner) => Math.hypot(corner[2], corner[3]);
const radius = ([x, y]) => Math.hypot(x - centre[0], y - centre[1]);
const rms = (corners) => Math.sqrt(corners.reduce((sum, corner) => sum + miss(corner) ** 2, 0) / corners.length);
const pixels = (corners) => (corners.length ? `${rms(corners).toFixed(3)} px` : "no corners");

async function showView() {
  const view = views[byId("chosen").selectedIndex];
  const picture = view.picture.endsWith(",") ? null : await loadPicture(view.picture);
  const [context, unit] = inPixels(byId("view"), [summary.width, summary.height]);
  if (picture) context.drawImage(picture, -0.5, -0.5, summary.width, summary.height);
  view.corners.forEach(([x, y, dx, dy], index) => {
    dot(context, [x, y], (index === 0 ? 5 : 2.5) * unit, "#19c964");
    strokeThrough(context, [[x, y], [x + MAGNIFICATION * dx, y + MAGNIFICATION * dy]], "#ff2d4d", 1.5 * unit);
  });
  byId("view-text").textContent = view.rejection === null
    ? `Corners are green, and the first is the large one. Residuals are red, at ${MAGNIFICATION} times their length.`
    : `Not used: ${view.rejection}.`;
}

function showCoverage() {
  const [context, unit] = inPixels(byId("coverage"), [summary.width, summary.height]);
  Object.assign(context, { fillStyle: "#eef1f5" }).fillRect(-1, -1, summary.width + 1, summary.height + 1);
  for (const corner of used) dot(context, corner, 1.6 * unit, miss(corner) > 2 * summary.rms_px ? "#d81b3c" : "#1763c6");
}

byId("subtitle").textContent = `${summary.width} x ${summary.height} pixels`;
showFigures([[summary.model, "model"], [`${summary.rms_px.toFixed(3)} px`, "root-mean-square error"], [`${summary.views_used} of ${summary.views}`, "pictures used"]]);
showWarnings(summary.warnings, "The views determine the camera.");
for (const text of summary.advice.length ? summary.advice : ["Nothing: these views are enough."]) add(byId("advice"), "li", text);
showTable(byId("parameters"), ["Name", "Value", "Standard deviation"], summary.parameters.map(({ name, value, sigma }) => [name, value.toPrecision(6), sigma?.toPrecision(2) ?? "undetermined"]));
showTable(byId("models"), ["Model", "Error"], summary.held_out.map(({ model, rms_px }) => [model, `${rms_px.toFixed(3)} px`]));
byId("models-section").hidden = summary.held_out.length === 0;
const ringWidth = Math.ceil(used.reduce((widest, corner) => Math.max(widest, radius(corner) + 1), 1) / RINGS);
showTable(byId("radii"), ["Pixels out", "Corners", "Error"], Array.from({ length: RINGS }, (_, ring) => {
  const corners = used.filter((corner) => Math.floor(radius(corner) / ringWidth) === ring);
  return [`${ring * ringWidth} to ${(ring + 1) * ringWidth}`, corners.length, pixels(corners)];
}));
showTable(byId("views"), ["Picture", "Error"], views.map((view) => [view.name, view.rejection ?? pixels(view.corners)]));
if (straightened) byId("straightened").src = straightened;
wireChooser(views.map((view) => view.name), showView);
window.addEventListener("resize", showCoverage);
showCoverage();
