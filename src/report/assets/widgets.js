"use strict";
// Parts that every report shares. Users' text is only ever set through textContent.

const data = JSON.parse(document.getElementById("data").textContent);
const COLOURS = ["#1763c6", "#15934f", "#8e44c9", "#0e9aa7", "#b5651d", "#c2185b"];
const byId = (id) => document.getElementById(id);
const degrees = (radians) => (radians * 180) / Math.PI;

function add(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  if (text !== undefined) element.textContent = text;
  return element;
}

function showFigures(figures) {
  for (const [value, label] of figures) {
    const card = add(byId("figures"), "div");
    add(card, "b", value);
    add(card, "span", label);
  }
}

function showWarnings(warnings, allWell) {
  byId("warnings").classList.toggle("none", warnings.length === 0);
  for (const text of warnings.length ? warnings : [allWell]) add(byId("warnings"), "li", text);
}

function showTable(table, header, rows) {
  table.replaceChildren();
  for (const cells of [header, ...rows]) {
    const row = add(table, "tr");
    for (const cell of cells) add(row, cells === header ? "th" : "td", cell);
  }
}

/** Clears a canvas and sizes it to its box, with coordinates in CSS pixels. */
function freshContext(canvas) {
  const context = canvas.getContext("2d");
  [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight].map((side) => side * devicePixelRatio);
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "12px system-ui, sans-serif";
  context.lineJoin = context.lineCap = "round";
  return context;
}

function strokeThrough(context, points, colour, width) {
  context.beginPath();
  for (const point of points) context.lineTo(point[0], point[1]);
  Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke();
}

function dot(context, [x, y], radius, colour) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(context, { fillStyle: colour }).fill();
}

/** The 1, 2 or 5 times a power of ten that is next above a length. */
function roundStep(length) {
  const power = 10 ** Math.floor(Math.log10(length));
  return power * [1, 2, 5, 10].find((step) => step * power >= length);
}

/** A plane that can be dragged, zoomed and clicked. `paint` draws it; `up` is 1 if y grows upwards, else -1. */
class Plot {
  constructor(canvas, paint, onClick, up = 1) {
    Object.assign(this, { canvas, paint, up, x: 0, y: 0, scale: 1 });
    let dragged = null;
    canvas.addEventListener("pointerdown", (event) => {
      dragged = 0;
      if (event.isTrusted) canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (dragged === null) return;
      dragged += Math.hypot(event.movementX, event.movementY);
      this.x -= event.movementX / this.scale;
      this.y += (up * event.movementY) / this.scale;
      this.draw();
    });
    canvas.addEventListener("pointerup", (event) => {
      if (dragged !== null && dragged < 4) onClick(this.toWorld(event));
      dragged = null;
    });
    const onWheel = (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), this.toWorld(event));
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  toScreen([x, y]) {
    const { clientWidth, clientHeight } = this.canvas;
    return [clientWidth / 2 + (x - this.x) * this.scale, clientHeight / 2 - this.up * (y - this.y) * this.scale];
  }

  toWorld({ clientX, clientY }) {
    const box = this.canvas.getBoundingClientRect();
    const [right, down] = [clientX - box.left - box.width / 2, clientY - box.top - box.height / 2];
    return [this.x + right / this.scale, this.y - (this.up * down) / this.scale];
  }

  zoom(factor, [x, y] = [this.x, this.y]) {
    factor = Math.min(Math.max(this.scale * factor, 1e-4), 1e4) / this.scale;
    [this.x, this.y] = [x + (this.x - x) / factor, y + (this.y - y) / factor];
    this.scale *= factor;
    this.draw();
  }

  fit(points, margin = 1.12) {
    const range = (axis) => points.reduce(([low, high], p) => [Math.min(low, p[axis]), Math.max(high, p[axis])], [Infinity, -Infinity]);
    const [[left, right], [bottom, top]] = points.length ? [range(0), range(1)] : [[0, 0], [0, 0]];
    [this.x, this.y] = [(left + right) / 2, (bottom + top) / 2];
    const across = Math.max((right - left) / this.canvas.clientWidth, (top - bottom) / this.canvas.clientHeight);
    this.scale = Math.min(1 / (across * margin), 200);
    this.draw();
  }

  draw() {
    this.context = freshContext(this.canvas);
    this.paint(this);
  }

  line(points, colour, width) {
    strokeThrough(this.context, points.map((point) => this.toScreen(point)), colour, width);
  }

  /** An arrowhead at a pose. */
  robot([x, y, yaw], colour, zoom = 1) {
    const corner = (turn, size) => [x + (zoom * size * Math.cos(yaw + turn)) / this.scale, y + (zoom * size * Math.sin(yaw + turn)) / this.scale];
    this.line([corner(0, 11), corner(2.5, 8), corner(-2.5, 8), corner(0, 11)], "#fff", 3 * zoom);
    Object.assign(this.context, { fillStyle: colour }).fill();
  }

  /** An occupancy grid, if there is one, once its picture has loaded. */
  underlay(grid) {
    if (!grid) return;
    grid.loading ??= loadPicture(grid.picture).then((loaded) => (grid.loaded = loaded) && this.draw());
    Object.assign(this.context, { fillStyle: "#e4e4e4" }).fillRect(0, 0, this.canvas.clientWidth, this.canvas.clientHeight);
    if (!grid.loaded) return;
    const [[left, top], [right, bottom]] = grid.corners.map((corner) => this.toScreen(corner));
    Object.assign(this.context, { imageSmoothingEnabled: right - left < 2 * grid.loaded.width, imageSmoothingQuality: "high" });
    this.context.drawImage(grid.loaded, left, top, right - left, bottom - top);
  }

  /** Lines at round numbers of metres, and a bar that gives their spacing. */
  grid(hasLines = true) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const step = roundStep(50 / this.scale);
    const [spacing, [originX, originY]] = [step * this.scale, this.toScreen([0, 0])];
    for (let x = originX % spacing; hasLines && x < width; x += spacing) strokeThrough(this.context, [[x, 0], [x, height]], "#edf0f4", 1);
    for (let y = originY % spacing; hasLines && y < height; y += spacing) strokeThrough(this.context, [[0, y], [width, y]], "#edf0f4", 1);
    strokeThrough(this.context, [[14, height - 14], [14 + spacing, height - 14]], "#1c2430", 2);
    Object.assign(this.context, { fillStyle: "#1c2430" }).fillText(`${+step.toPrecision(1)} m`, 14, height - 21);
  }

  /** Wires the buttons named `zoom-in`, `zoom-out` and `fit`. */
  withButtons(pointsToFit) {
    byId("zoom-in").onclick = () => this.zoom(1.5);
    byId("zoom-out").onclick = () => this.zoom(1 / 1.5);
    byId("fit").onclick = () => this.fit(pointsToFit());
    return this;
  }
}

/** Wires the controls named `play`, `previous`, `slider` and `next`, and a strip with a colour for each moment. */
class Replay {
  constructor(strip, colours, show, milliseconds) {
    Object.assign(this, { strip, colours, current: 0 });
    let player = null;
    byId("slider").max = colours.length - 1;
    byId("slider").oninput = (event) => show(+event.target.value);
    byId("previous").onclick = () => show(this.current - 1);
    byId("next").onclick = () => show(this.current + 1);
    byId("play").onclick = () => {
      clearInterval(player);
      player = player ? null : setInterval(() => show((this.current + 1) % colours.length), milliseconds);
      byId("play").textContent = player ? "Pause" : "Play";
    };
    strip.onclick = (event) => show(Math.floor((colours.length * event.offsetX) / strip.clientWidth));
    new ResizeObserver(() => this.mark(this.current)).observe(strip);
  }

  mark(current) {
    this.current = byId("slider").value = current;
    const [context, width, height] = [freshContext(this.strip), this.strip.clientWidth / this.colours.length, this.strip.clientHeight];
    this.colours.forEach((fillStyle, index) => Object.assign(context, { fillStyle }).fillRect(index * width, 3, width + 0.5, height - 6));
    Object.assign(context, { fillStyle: "#1c2430" }).fillRect((current + 0.5) * width - 1, 0, 2, height);
  }
}

/** Series of values from zero up, one after the other along x. */
function showChart(canvas, series) {
  const draw = () => {
    const [context, left, bottom] = [freshContext(canvas), 42, canvas.clientHeight - 20];
    const count = series.reduce((sum, values) => sum + values.length, 0);
    const step = roundStep(series.flat().reduce((most, value) => Math.max(most, value), 1) / 5);
    const top = step * Math.ceil(series.flat().reduce((most, value) => Math.max(most, value), 1) / step);
    const place = (index, value) => [left + ((canvas.clientWidth - left - 16) * index) / Math.max(count - 1, 1), bottom - ((bottom - 8) * value) / top];
    Object.assign(context, { fillStyle: "#5d6b7c", textAlign: "right" });
    for (let value = 0; value <= top; value += step) {
      strokeThrough(context, [place(0, value), place(count - 1, value)], "#edf0f4", 1);
      context.fillText(+value.toPrecision(3), left - 6, place(0, value)[1] + 4);
    }
    context.textAlign = "center";
    for (let index = 0; index < count; index += Math.max(roundStep(count / 8), 1)) context.fillText(index, place(index, 0)[0], bottom + 16);
    let first = 0;
    series.forEach((values, number) => {
      strokeThrough(context, values.map((value, index) => place(first + index, value)), COLOURS[number % COLOURS.length], 1.5);
      first += values.length;
    });
  };
  new ResizeObserver(draw).observe(canvas);
  draw();
}

/** A context in a camera's pixels, and the length of one of the screen's there. */
function inPixels(canvas, [width, height]) {
  const scale = canvas.clientWidth / width;
  canvas.style.height = `${height * scale}px`;
  const context = freshContext(canvas);
  context.scale(scale, scale);
  context.translate(0.5, 0.5);
  return [context, 1 / scale];
}

/** Wires the list named `chosen` and the buttons named `previous` and `next`, and shows the first entry. */
function wireChooser(names, show) {
  for (const name of names) add(byId("chosen"), "option", name);
  for (const [button, by] of [["previous", names.length - 1], ["next", 1]]) {
    byId(button).onclick = () => {
      byId("chosen").selectedIndex = (byId("chosen").selectedIndex + by) % names.length;
      show();
    };
  }
  byId("chosen").onchange = show;
  window.addEventListener("resize", show);
  show();
}

/** Wires the list named `part`. Parts are counted from 0. */
function wireParts(parts, show) {
  for (let number = 1; number <= parts; number++) add(byId("part"), "option", `part ${number}`);
  byId("part").hidden = parts < 2;
  byId("part").onchange = (event) => show(event.target.selectedIndex);
}

function loadPicture(source) {
  return new Promise((resolve) => {
    const picture = new Image();
    picture.onload = () => resolve(picture);
    picture.onerror = () => resolve(null);
    picture.src = source ?? "";
  });
}

/** Two pictures, and matches as [xa, ya, xb, yb] in thousandths of them. Each match has one colour in both. */
async function showPair(canvas, sources, points, withLines) {
  const request = (canvas.request = Symbol());
  const pictures = await Promise.all(sources.map(loadPicture));
  if (canvas.request !== request) return;
  const shapes = pictures.map((picture) => (picture ? picture.height / picture.width : 1));
  const [isStacked, whole, gap] = [Math.min(...shapes) < 0.6, canvas.clientWidth, 6];
  const width = isStacked ? whole : (whole - gap) / 2;
  const boxes = shapes.map((shape, second) => [isStacked ? 0 : second * (width + gap), isStacked ? second * (width * shapes[0] + gap) : 0, width, width * shape]);
  canvas.style.height = `${Math.max(...boxes.map((box) => box[1] + box[3]))}px`;
  const context = freshContext(canvas);
  pictures.forEach((picture, side) => picture && context.drawImage(picture, ...boxes[side]));
  for (const match of points) {
    const ends = boxes.map(([x, y, w, h], side) => [x + (w * match[2 * side]) / 1000, y + (h * match[2 * side + 1]) / 1000]);
    const hue = degrees(Math.atan2(match[1] - 500, match[0] - 500));
    if (withLines) strokeThrough(context, ends, `hsla(${hue}, 100%, 60%, 0.45)`, 1);
    for (const end of ends) dot(context, end, 2.2, `hsl(${hue}, 100%, 55%)`);
  }
  canvas.dataset.drawn = `${pictures.filter(Boolean).length} pictures, ${points.length} matches`;
}
