const { summary, walls, poles, ellipses, path, collisions, visited, stills } = data;
const BEHAVIOURS = { stale: "#8a94a1", stalled: "#1c2430", trapped: "#7a1024", danger: "#d81b3c", caution: "#e8a013", follow: "#15934f", tether: "#8e44c9", explore: "#1763c6", wander: "#0e9aa7" };
let current = 0;

function paintScene(plot) {
  const { time, pose, mapped, fresh, scan, target } = stills[current];
  const [cos, sin] = [Math.cos(pose[2]), Math.sin(pose[2])];
  const placed = (x, y) => [pose[0] + (cos * x - sin * y) / 100, pose[1] + (sin * x + cos * y) / 100];
  const obstacle = ([x, y, toX, toY], colour, width) =>
    x === toX && y === toY ? dot(plot.context, plot.toScreen(placed(x, y)), width, colour) : plot.line([placed(x, y), placed(toX, toY)], colour, width);
  const past = path.filter((point) => point[2] <= time);
  plot.grid();
  if (byId("show-trail").checked) plot.line(past, "#d5e6f7", 2 * summary.options.radius * plot.scale);
  plot.line(past, "#1763c660", 1);
  if (byId("show-scan").checked) for (const point of scan) plot.line([pose, placed(...point)], "#b9a2dd70", 1);
  if (target) obstacle(target, "#15934f80", 11);
  if (byId("show-mapped").checked) for (const each of mapped) obstacle(each, "#0e9aa7c0", 5);
  for (const wall of walls) plot.line(wall, "#1c2430", 1.5);
  for (const [middle, radius] of poles) dot(plot.context, plot.toScreen(middle), Math.max(radius * plot.scale, 2), "#1c2430");
  if (byId("show-fresh").checked) for (const each of fresh) obstacle(each, "#ef7d1ac0", 2.5);
  for (const place of collisions) dot(plot.context, plot.toScreen(place), 7, "#d81b3c");
  ellipses.forEach(([ahead, aside], zone) => {
    const arc = Array.from({ length: 25 }, (_, step) => (Math.PI * step) / 24);
    plot.line(arc.map((angle) => placed(100 * ahead * Math.sin(angle), 100 * aside * Math.cos(angle))), [BEHAVIOURS.danger, BEHAVIOURS.caution][zone], 1.5);
  });
  dot(plot.context, plot.toScreen(pose), summary.options.radius * plot.scale, "#1763c6a0");
  plot.robot(pose, "#1c2430");
}

function show(index) {
  current = Math.min(Math.max(index, 0), stills.length - 1);
  const { time, command: [behaviour, speed, turnRate] } = stills[current];
  byId("moment").textContent = `${time.toFixed(1)} s: ${behaviour}, at ${speed.toFixed(2)} m/s and ${degrees(turnRate).toFixed(0)}°/s`;
  scenePlot.draw();
  replay.mark(current);
}

function showNearest([x, y]) {
  const distances = stills.map(({ pose }) => Math.hypot(pose[0] - x, pose[1] - y));
  show(distances.indexOf(Math.min(...distances)));
}

byId("subtitle").textContent = `${summary.scene} · simulated, by ${summary.sensor === "both" ? "sonar and laser" : summary.sensor}, with the strategy ${summary.options.strategy}`;
showFigures([
  [summary.collisions, "collisions"],
  [summary.least_clearance === null ? "–" : `${(100 * summary.least_clearance).toFixed(1)} cm`, "least clearance"],
  [`${Math.round(100 * summary.visited)}%`, "of the free floor visited"],
  [`${Math.round(summary.distance)} m`, `driven in ${Math.round(summary.duration)} s`],
  [`${(100 * summary.position_error).toFixed(1)} cm`, "error of its own estimate"],
]);
showWarnings(summary.warnings, "The robot touched nothing.");
for (const [name, colour] of Object.entries(BEHAVIOURS).filter(([name]) => summary.behaviours[name])) {
  const entry = add(byId("legend"), "span");
  Object.assign(add(entry, "span"), { className: "swatch" }).style.background = colour;
  entry.append(`${name} ${Math.round(100 * summary.behaviours[name])}%`);
}

const scenePoints = () => walls.flat().concat(path);
const scenePlot = new Plot(byId("path"), paintScene, showNearest).withButtons(scenePoints);
const replay = new Replay(byId("behaviours"), stills.map((still) => BEHAVIOURS[still.command[0]]), show, 60);
scenePlot.fit(scenePoints());
for (const layer of ["trail", "mapped", "fresh", "scan"]) byId(`show-${layer}`).onchange = () => scenePlot.draw();
showChart(byId("visited"), [visited]);
show(stills.length - 1);
