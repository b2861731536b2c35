const { summary, size, pairs } = data;
const millimetres = (metres) => `${(1000 * metres).toFixed(1)} mm`;

async function showPairOfScan() {
  const { picture, scan, board, outline, rejection } = pairs[byId("chosen").selectedIndex];
  const loaded = picture.endsWith(",") ? null : await loadPicture(picture);
  const [context, unit] = inPixels(byId("view"), size);
  if (loaded) context.drawImage(loaded, -0.5, -0.5, ...size);
  if (byId("show-scan").checked) for (const [x, y, range] of scan) dot(context, [x, y], 1.1 * unit, `hsl(${30 + (260 * range) / (range + 400)}, 100%, 55%)`);
  for (const point of board) dot(context, point, 1.4 * unit, "#ff2d4d");
  strokeThrough(context, outline, "#19c964", 1.5 * unit);
  byId("view").dataset.drawn = board.length;
  byId("view-text").textContent = rejection === null
    ? "The scan's colour changes with range, and should do so at the edges of things. Its points on the board are red, and should just fill the green outline."
    : `Not used: ${rejection}.`;
}

byId("subtitle").textContent = `${size[0]} x ${size[1]} pixels`;
showFigures([[`${summary.pairs_used} of ${summary.pairs}`, "pairs used"], [millimetres(summary.plane_error), "off the planes"], [millimetres(summary.edge_error), "off the edges"]]);
showWarnings(summary.warnings, "The pairs determine the camera's place in every direction.");
showTable(byId("pose"), ["Axis", "Position", "Deviation", "Rotation's deviation"], ["x", "y", "z"].map((axis, n) =>
  [axis, `${summary.translation[n].toFixed(4)} m`, millimetres(summary.position_sigmas[n]), `${summary.rotation_sigmas_deg[n].toFixed(2)}°`]));
showTable(byId("pairs"), ["Pair", "Found by", "Plane", "Edges"], pairs.map(({ name, foundBy, misfits, rejection }) =>
  [name, rejection === null ? foundBy : "not used", ...(misfits?.map(millimetres) ?? ["–", "–"])]));
wireChooser(pairs.map((pair) => pair.name), showPairOfScan);
byId("show-scan").onchange = showPairOfScan;
