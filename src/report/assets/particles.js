const { summary, path, moments, depth, ancestors, spread, grid, cloud } = data;
const filter = summary.dp_slam;

function paintMap(plot) {
  plot.underlay(grid);
  plot.grid(!grid);
  const moment = moments[byId("moment").selectedIndex];
  const side = Math.max(0.05 * plot.scale, 1.2);
  plot.context.fillStyle = "#f04fa3b0";
  for (const [x, y] of (moment?.walls ?? []).map((wall) => plot.toScreen(wall))) plot.context.fillRect(x - side / 2, y - side / 2, side, side);
  for (const other of moment?.paths ?? []) plot.line(other, "#ef7d1a70", 1);
  if (byId("show-path").checked) plot.line(path, "#1763c6c0", 1.2);
}

byId("subtitle").textContent = `${summary.recordings[0].name} · ${summary.title}`;
showFigures([
  [summary.frames.toLocaleString("en"), "frames"],
  [`${Math.round(summary.distance).toLocaleString("en")} m`, "driven"],
  [filter.particles.toLocaleString("en"), `particles, in ${filter.steps} steps`],
  [filter.mean_coalescence.toFixed(1), `steps to a common ancestor; ${filter.deepest_coalescence ?? 0} at most`],
  [`${(filter.map_bytes / 1e6).toFixed(1)} MB`, `at most, for up to ${filter.most_maps ?? 1} different maps`],
]);
showWarnings(summary.warnings, "No warnings. To be sure, zoom in where the path meets itself: walls should be single.");
for (const name of [`at step ${moments[0].step}, when they were furthest apart`, "at the end", "no other hypotheses"]) add(byId("moment"), "option", name);
byId("moment").selectedIndex = 1;

const mapPlot = new Plot(byId("path"), paintMap, () => {}).withButtons(() => path);
mapPlot.fit(path, 1.3);
for (const id of ["show-path", "moment"]) byId(id).onchange = () => mapPlot.draw();
byId("cloud-section").hidden = !cloud;
const cloudView = cloud && new CloudView(byId("cloud-section"), cloud, (view) => view.line(path, "#ffd23c", 2));
for (const [id, values] of Object.entries({ depth, spread, five: ancestors[0], ten: ancestors[1] })) showChart(byId(id), [values]);
