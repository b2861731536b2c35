const { summary, recordings, keyFrames, loops, pictures, compared, cloud, grid } = data;
const LOOP_COLOUR = "#ef7d1a";
const illustrated = loops.filter((loop) => loop.points);
let [part, chosen] = [1, null];

const partOf = (recording) => summary.recordings[recording].part;
const shownRecordings = () => recordings.map((recording, number) => ({ ...recording, number })).filter(({ number }) => partOf(number) === part);
const shownLoops = (all) => all.filter((loop) => keyFrames[loop.a][5] === part);
const earlierFrames = () => keyFrames.filter((frame) => frame[4] < 0 && frame[5] === part);
const nearest = (items, distance) => items.reduce((best, item) => (best && distance(best) <= distance(item) ? best : item), null);

function paintPath(plot) {
  if (part === 1) plot.underlay(grid);
  plot.grid(!grid);
  for (const frame of earlierFrames()) dot(plot.context, plot.toScreen(frame), 3, "#c3cbd5");
  if (byId("show-odometry").checked) for (const { odometry } of shownRecordings()) plot.line(odometry, "#aab4c0", 1.2);
  if (byId("show-loops").checked) {
    for (const loop of shownLoops(loops)) {
      plot.line([keyFrames[loop.a], keyFrames[loop.b]], `${LOOP_COLOUR}70`, 1.5);
      dot(plot.context, plot.toScreen(keyFrames[loop.b]), 3, LOOP_COLOUR);
    }
  }
  for (const { path, number } of shownRecordings()) {
    plot.line(path, COLOURS[number % COLOURS.length], 1.7);
    if (path.length) dot(plot.context, plot.toScreen(path[0]), 4.5, "#1c2430");
  }
  if (chosen && keyFrames[chosen.a][5] === part) for (const frame of [chosen.a, chosen.b]) plot.robot(keyFrames[frame], "#d81b3c");
}

function paintMatrix(plot) {
  const { context, canvas } = plot;
  const size = Math.max(plot.scale, 1.5);
  const cell = (column, row, colour) => Object.assign(context, { fillStyle: colour }).fillRect(...plot.toScreen([column, row]), size, size);
  Object.assign(context, { fillStyle: "#0b0f17" }).fillRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  for (const [a, b, colour] of cells) {
    cell(a, b, colour);
    cell(b, a, colour);
  }
  for (const loop of loops) cell(loop.b, loop.a, LOOP_COLOUR);
  if (!chosen) return;
  context.beginPath();
  context.arc(...plot.toScreen([chosen.b + 0.5, chosen.a + 0.5]), 6 + size / 2, 0, 2 * Math.PI);
  Object.assign(context, { strokeStyle: "#ff5470", lineWidth: 2 }).stroke();
}

/** Each compared pair with its colour, dimmest first so that the bright ones stay on top. */
function matrixCells() {
  const pairs = Array.from({ length: compared.length / 3 }, (_, pair) => compared.slice(3 * pair, 3 * pair + 3)).sort((p, q) => p[2] - q[2]);
  const brightest = Math.max(pairs[Math.floor(0.97 * pairs.length)]?.[2] ?? 1, 1);
  return pairs.map(([a, b, similarity]) => [a, b, `hsl(205, 85%, ${12 + 83 * Math.min(similarity / brightest, 1)}%)`]);
}

function choose(loop) {
  if (!loop) return;
  chosen = loop;
  const [x, y, yaw] = loop.pose;
  const when = (frame) => {
    const [, , , time, recording] = keyFrames[frame];
    if (recording < 0) return "a place in the earlier map";
    const start = keyFrames.find((other) => other[4] === recording)[3];
    return `${(time - start).toFixed(1)} s${recordings.length > 1 ? ` of recording ${recording + 1}` : ""}`;
  };
  const sampled = illustrated.length < summary.loops ? ` To keep the page small, ${illustrated.length} of the loops have pictures.` : "";
  byId("loop-title").textContent = `Loop ${loops.indexOf(loop) + 1} of ${loops.length}`;
  byId("loop-slider").value = illustrated.indexOf(loop);
  byId("loop-text").textContent =
    `At ${when(loop.a)} and again at ${when(loop.b)}: ${Math.hypot(x, y).toFixed(2)} m apart and turned ` +
    `${Math.abs(degrees(yaw)).toFixed(1)}°, from ${loop.matches} matches (similarity ${loop.similarity.toFixed(2)}).${sampled}`;
  showPair(byId("pair"), [pictures[loop.a], pictures[loop.b]], loop.points, byId("show-lines").checked);
  pathPlot.draw();
  matrixPlot.draw();
}

const chooseOnPath = ([x, y]) =>
  choose(nearest(shownLoops(illustrated), ({ a, b }) => Math.hypot((keyFrames[a][0] + keyFrames[b][0]) / 2 - x, (keyFrames[a][1] + keyFrames[b][1]) / 2 - y)));
const chooseOnMatrix = ([column, row]) =>
  choose(nearest(illustrated, ({ a, b }) => Math.hypot(a - Math.min(column, row), b - Math.max(column, row))));

function showOdometry() {
  const row = ({ name, frames, distance, camera, odometry }) => [
    name, camera, frames, `${distance.toFixed(1)} m`,
    `${odometry.distance_scale.toFixed(3)}${odometry.scale_from_floor ? " (by the floor)" : ""}`,
    odometry.turn_scale.toFixed(3), `${odometry.drift_deg.toFixed(2)}°/m`,
    `${(100 * odometry.noise_from_distance[0]).toFixed(1)}%`, `${(odometry.noise_from_distance[2] * 180 / Math.PI).toFixed(2)}°/m`,
  ];
  const header = ["Recording", "Camera", "Frames", "Length", "Distance scale", "Turn scale", "Drift", "Distance noise", "Heading noise"];
  const learnt = summary.recordings.filter((recording) => recording.odometry);
  showTable(byId("odometry"), header, learnt.map(row));
  byId("odometry-section").hidden = learnt.length === 0;
}

function showViews() {
  for (const { sample, mask } of recordings.filter((recording) => recording.sample)) {
    const view = add(byId("views"), "div");
    Object.assign(add(view, "img"), { src: sample, alt: "A picture from the recording" });
    if (mask) Object.assign(add(view, "img"), { src: mask, alt: "Its mask" });
  }
}

function wireControls() {
  const step = (by) => choose(illustrated[(illustrated.indexOf(chosen) + by + illustrated.length) % illustrated.length]);
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("loop-slider").max = illustrated.length - 1;
  byId("loop-slider").oninput = (event) => choose(illustrated[event.target.value]);
  byId("show-lines").onchange = () => choose(chosen);
  byId("show-loops").onchange = () => pathPlot.draw();
  byId("show-odometry").onchange = () => pathPlot.draw();
  wireParts(summary.parts, (chosenPart) => {
    part = chosenPart + 1;
    pathPlot.fit(pathPoints());
  });
}

byId("subtitle").textContent = `${summary.recordings.map((recording) => recording.name).join(", ")} · ${summary.title}`;
showFigures([
  [summary.frames.toLocaleString("en"), "frames"],
  [summary.key_frames.toLocaleString("en"), "key frames"],
  [`${Math.round(summary.distance).toLocaleString("en")} m`, "driven"],
  [summary.loops.toLocaleString("en"), "loops closed"],
  ...(summary.replaced ? [[summary.replaced.toLocaleString("en"), "old key frames replaced"]] : []),
  [summary.parts, summary.parts === 1 ? "connected map" : "separate parts"],
]);
showWarnings(summary.warnings, "No warnings. To be sure, step through a few loops: both pictures should show the same place.");

const cells = matrixCells();
const pathPoints = () => [...earlierFrames(), ...shownRecordings().flatMap((recording) => recording.path)];
const pathPlot = new Plot(byId("path"), paintPath, chooseOnPath).withButtons(pathPoints);
const matrixPlot = new Plot(byId("matrix"), paintMatrix, chooseOnMatrix, -1);
pathPlot.fit(pathPoints(), 1.25);
matrixPlot.fit([[0, 0], [keyFrames.length, keyFrames.length]], 1);
showChart(byId("features"), recordings.map((recording) => recording.features));
const paintPaths = (view) => recordings.forEach(({ path }, number) => partOf(number) === 1 && view.line(path, "#ffd23c", 2));
byId("cloud-section").hidden = !cloud;
const cloudView = cloud && new CloudView(byId("cloud-section"), cloud, paintPaths);
showOdometry();
showViews();
wireControls();
choose(nearest(shownLoops(illustrated), (loop) => -loop.matches * Math.min(loop.b - loop.a, 50)));
if (!chosen) choose(illustrated[0]);
if (!chosen) {
  byId("loop-controls").hidden = byId("pair").hidden = true;
  byId("loop-text").textContent = "No place was recognised twice.";
}
