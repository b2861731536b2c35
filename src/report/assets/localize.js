const { summary, keyFrames, path, stills, pictures, cloud, grid } = data;
const ranger = {
  laser: { name: "by the 2D laser", fit: (count) => `The scan is violet, and ${count} of its points lie on the map's walls` },
  sonar: { name: "by the sonars", fit: (count) => `The echoes are violet, and the map explains ${count} of them` },
}[summary.method];
const STATE_COLOURS = { tracking: "#15934f", ambiguous: "#e8a013", lost: "#d81b3c" };
let current = 0;

const shownPart = () => stills[current].places[0].pose[3];
const inShownPart = (point) => point[3] === shownPart();

function paintEllipse(plot, [x, y], [xx, xy, yy]) {
  const [middle, half] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
  const radius = (variance) => Math.sqrt(5.99 * Math.max(variance, 0)) * plot.scale;
  plot.context.beginPath();
  plot.context.ellipse(...plot.toScreen([x, y]), radius(middle + half), radius(middle - half), -Math.atan2(2 * xy, xx - yy) / 2, 0, 2 * Math.PI);
  Object.assign(plot.context, { strokeStyle: STATE_COLOURS.tracking, lineWidth: 1.5 }).stroke();
}

function paintMap(plot) {
  const { particles, places, state, spread, scan } = stills[current];
  if (shownPart() === 0) plot.underlay(grid);
  plot.grid(!grid);
  const [x, y, yaw] = places[0].pose;
  for (const [ahead, left] of scan) dot(plot.context, plot.toScreen([x + ahead * Math.cos(yaw) - left * Math.sin(yaw), y + ahead * Math.sin(yaw) + left * Math.cos(yaw)]), 1.6, "#8e44c9");
  if (!ranger) for (const frame of keyFrames.filter(inShownPart)) dot(plot.context, plot.toScreen(frame), 3, "#c3cbd5");
  for (const [pose, state] of path.filter(([pose]) => inShownPart(pose))) dot(plot.context, plot.toScreen(pose), 2, STATE_COLOURS[state]);
  for (const rival of places.slice(1).filter((place) => inShownPart(place.pose) && place.probability > 0.02)) plot.robot(rival.pose, STATE_COLOURS.ambiguous);
  plot.robot(places[0].pose, STATE_COLOURS[state]);
  for (const particle of particles.filter(inShownPart)) dot(plot.context, plot.toScreen(particle), 1.6, `rgba(142, 68, 201, ${0.2 + 0.6 * particle[2]})`);
  if (state === "tracking") paintEllipse(plot, places[0].pose, spread);
}

function paintInSpace(view) {
  const mark = (position, radius, colour) => view.toScreen(position) && dot(view.context, view.toScreen(position), radius, colour);
  for (const [pose, state, , position] of path) if (pose[3] === 0) mark(position, 2, STATE_COLOURS[state]);
  const { state, position, ahead } = stills[current];
  if (shownPart() !== 0) return;
  view.line([position, ahead], "#fff", 2);
  mark(position, 6, STATE_COLOURS[state]);
}

function show(index) {
  const partBefore = shownPart();
  current = Math.min(Math.max(index, 0), stills.length - 1);
  const { frame, time, state, places, spread, matches, points, picture } = stills[current];
  const precision = state === "tracking" ? `, good to about ${(100 * Math.sqrt(spread[0] + spread[2])).toFixed(1)} cm` : "";
  byId("frame-title").textContent = `Frame ${frame} at ${time.toFixed(1)} s: ${state}`;
  byId("frame-title").style.color = STATE_COLOURS[state];
  byId("frame-text").textContent = ranger
    ? `${ranger.fit(matches)}${precision}.`
    : places[0].keyFrame === null
      ? "This picture; no picture of the map is near."
      : `This picture, then the map's key frame ${places[0].keyFrame}: ${matches} matches${precision}.`;
  byId("pair").hidden = Boolean(ranger);
  showPair(byId("pair"), [picture, pictures[places[0].keyFrame]], points, false);
  const row = ({ pose: [x, y, yaw], probability }, rank) => [rank ? "rival" : "best", `${(100 * probability).toFixed(1)}%`, x.toFixed(2), y.toFixed(2), `${degrees(yaw).toFixed(1)}°`];
  showTable(byId("places"), ["Place", "Probability", "x", "y", "Heading"], places.map(row));
  if (shownPart() === partBefore) mapPlot.draw();
  else mapPlot.fit(mapPoints());
  cloudView?.draw();
  replay.mark(current);
}

function showNearest([x, y]) {
  const distances = stills.map(({ places: [{ pose }] }) => (inShownPart(pose) ? Math.hypot(pose[0] - x, pose[1] - y) : Infinity));
  show(distances.indexOf(Math.min(...distances)));
}

const share = (count) => `${Math.round((100 * count) / summary.frames)}%`;
byId("subtitle").textContent = `${summary.recording} in ${summary.map} · ${ranger ? ranger.name : cloud ? "3DVF localisation" : `Monte Carlo localisation, with ${summary.relations} relations`}${summary.single ? ", each frame alone" : ""}`;
showFigures([
  [summary.frames.toLocaleString("en"), "frames"],
  [share(summary.tracking), "tracking"],
  [share(summary.ambiguous), "ambiguous"],
  [share(summary.lost), "lost"],
  [summary.position_sigma === null ? "–" : `${(100 * summary.position_sigma).toFixed(1)} cm`, "typical uncertainty in the map"],
]);
showWarnings(summary.warnings, "No warnings. To be sure, play it through: what the robot sees should match the map.");

const mapPoints = () => keyFrames.filter(inShownPart);
const mapPlot = new Plot(byId("path"), paintMap, showNearest).withButtons(mapPoints);
mapPlot.fit(mapPoints(), 1.2);
byId("cloud-section").hidden = !cloud;
const cloudView = cloud ? new CloudView(byId("cloud-section"), cloud, paintInSpace) : null;
showChart(byId("matches"), [path.map(([, , matches]) => matches)]);
const replay = new Replay(byId("states"), stills.map(({ state }) => STATE_COLOURS[state]), show, 200);
show(0);
