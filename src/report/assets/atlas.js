const { summary, paths, origins, edges, standings, milliseconds, grid, cloud, lines } = data;
const EDGE_COLOURS = ["#15934f", "#d81b3c", "#ef7d1a"];
const STANDING_COLOURS = ["#f3c58b", "#7cc4a0", "#1763c6"];
let [part, chosen] = [0, null];

const shownPaths = () => paths.filter((_, number) => summary.recordings[number].part === part + 1);

function paintMap(plot) {
  if (part === 0) plot.underlay(grid);
  plot.grid(!grid);
  if (part === 0) for (const ends of lines) plot.line(ends, "#5d6b7c80", 1);
  if (byId("show-path").checked) shownPaths().forEach((path, number) => plot.line(path, `${COLOURS[number % COLOURS.length]}b0`, 1.2));
  if (!byId("show-frames").checked) return;
  for (const [a, b, kind] of edges) {
    if (origins[a][3] === part && origins[b][3] === part && (kind !== 1 || byId("show-pending").checked)) plot.line([origins[a], origins[b]], `${EDGE_COLOURS[kind]}a0`, 1.2);
  }
  origins.forEach((origin, frame) => origin[3] === part && plot.robot(origin, frame === chosen ? "#d81b3c" : "#1c2430", frame === chosen ? 1 : 0.55));
}

function paintInSpace(view) {
  for (const ends of lines) {
    const along = ends[0].map((value, axis) => Math.abs(value - ends[1][axis]));
    view.line(ends, ["#ff7a7aa0", "#6fdc8ca0", "#6fb4ffc0"][along.indexOf(Math.max(...along))], 1);
  }
  view.line(paths[0], "#ffd23c", 2);
}

function paintStandings() {
  const canvas = byId("standings");
  const [context, wide, high] = [freshContext(canvas), canvas.clientWidth / standings.length, canvas.clientHeight / origins.length];
  const band = (frame, left, width, colour) => Object.assign(context, { fillStyle: colour }).fillRect(left, canvas.clientHeight - (frame + 1) * high, width, Math.max(high, 2));
  if (chosen !== null) band(chosen, 0, canvas.clientWidth, "#fbdde3");
  STANDING_COLOURS.forEach((colour, wanted) => standings.forEach((step, index) => {
    for (const [frame, standing] of step) if (standing === wanted) band(frame, index * wide, Math.max(wide, 1), colour);
  }));
}

function choose([x, y]) {
  const distances = origins.map((origin) => (origin[3] === part ? Math.hypot(origin[0] - x, origin[1] - y) : Infinity));
  chosen = distances.indexOf(Math.min(...distances));
  const joined = edges.filter(([a, b, kind]) => kind !== 1 && (a === chosen || b === chosen)).map(([a, b]) => a + b - chosen);
  byId("frame-text").textContent = `Submap ${chosen}, joined to ${joined.join(", ") || "none"}. Its row is marked among the hypotheses.`;
  mapPlot.draw();
  paintStandings();
}

const { atlas } = summary;
const share = (value) => `${Math.round(100 * value)}%`;
byId("subtitle").textContent = `${summary.recordings.map((recording) => recording.name).join(", ")} · ${summary.title}`;
showFigures([
  [summary.frames.toLocaleString("en"), "frames"],
  [`${Math.round(summary.distance).toLocaleString("en")}${atlas.video?.is_metric === false ? " units" : " m"}`, "driven"],
  [atlas.map_frames, "submaps"],
  [atlas.edges, `edges, and ${atlas.pending_edges} pending`],
  [atlas.connectivity ? atlas.connectivity.map(share).join(", ") : "–", "connectivity, of first and second order"],
]);
showWarnings(summary.warnings, "No warnings. To be sure, zoom in where the path meets itself: walls should be single.");
const learnt = summary.recordings.map((recording, number) => ({ ...recording, lag: atlas.lags[number] })).filter((recording) => recording.odometry);
showTable(byId("odometry"), ["Recording", "Distance scale", "Turn scale", "Drift", "Lag"], learnt.map(({ name, odometry, lag }) =>
  [name.split(/[\\/]/).at(-1), odometry.distance_scale.toFixed(3), odometry.turn_scale.toFixed(3), `${odometry.drift_deg.toFixed(2)}°/m`, lag === null ? "–" : `${lag.toFixed(2)} s`]));
byId("odometry-section").hidden = learnt.length === 0;

const mapPoints = () => shownPaths().flat();
const mapPlot = new Plot(byId("path"), paintMap, choose).withButtons(mapPoints);
mapPlot.fit(mapPoints(), 1.3);
for (const id of ["show-path", "show-frames", "show-pending"]) byId(id).onchange = () => mapPlot.draw();
wireParts(summary.parts, (chosenPart) => {
  part = chosenPart;
  mapPlot.fit(mapPoints());
});
byId("cloud-section").hidden = !cloud;
const cloudView = cloud && new CloudView(byId("cloud-section"), cloud, paintInSpace);
if (atlas.video) byId("cloud-section").firstChild.textContent = "The points, the lines and the path in space";
showChart(byId("times"), [milliseconds]);
new ResizeObserver(paintStandings).observe(byId("standings"));
