// A cloud that can be turned, drawn point by point into a canvas so that it needs no graphics card.

class CloudView {
  /** Fills a section. `overlay` draws over the points, and `tint` may recolour one by its number. */
  constructor(section, { origin, unit, low, high, dots }, overlay = () => {}, tint = (colour) => colour) {
    const bytes = Uint8Array.from(atob(dots), (letter) => letter.charCodeAt(0));
    Object.assign(this, { bytes, levels: new Uint16Array(bytes.buffer), origin, unit, low, high, overlay, tint, cut: 1 });
    this.addControls(section);
    this.canvas = Object.assign(add(section, "canvas"), { className: "plot", id: "cloud", role: "img", ariaLabel: "The points in three dimensions" });
    add(section, "p", "Drag to turn, drag with Shift or the right button to move, and scroll to zoom.").className = "note";
    this.listen();
    this.recolour();
    // A depth camera's cloud lies along its z, with y down.
    const middle = low.map((value, axis) => (value + high[axis]) / 2);
    this.upChoice.selectedIndex = low[2] > 0 && middle[2] > 2 * Math.hypot(middle[0], middle[1]) ? 1 : 0;
    this.reset();
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  addControls(section) {
    const controls = Object.assign(add(section, "div"), { className: "controls" });
    this.upChoice = Object.assign(add(controls, "select"), { ariaLabel: "Which way is up", onchange: () => this.reset() });
    for (const name of ["z is up", "y is down"]) add(this.upChoice, "option", name);
    const slider = Object.assign(add(add(controls, "label", "cut off the top "), "input"), { type: "range", min: 0, max: 100, value: 0 });
    slider.oninput = () => this.cutTo(1 - slider.value / 100);
    add(controls, "button", "Reset").onclick = () => this.reset();
    this.slider = slider;
  }

  listen() {
    const { canvas } = this;
    let last = null;
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onpointerdown = (event) => {
      last = event;
      if (event.isTrusted) canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointerup = () => (last = null);
    canvas.onpointermove = (event) => {
      if (!last) return;
      const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
      if (event.shiftKey || event.buttons > 1) {
        const [[across, up], reach] = [this.axes(), this.distance / this.focal()];
        this.target = this.target.map((value, axis) => value + reach * (down * up[axis] - right * across[axis]));
      } else {
        this.yaw -= right / 150;
        this.pitch = Math.min(Math.max(this.pitch + down / 150, -1.57), 1.57);
      }
      last = event;
      this.draw();
    };
    const onWheel = (event) => {
      event.preventDefault();
      this.distance *= Math.exp(event.deltaY * (event.deltaMode ? 0.05 : 0.002));
      this.draw();
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
  }

  /** Each point's colour as a pixel; zero hides it. */
  recolour() {
    this.colours = Uint32Array.from({ length: this.bytes.length / 10 }, (_, n) => {
      const colour = this.tint(this.bytes.subarray(10 * n + 6, 10 * n + 9), this.bytes[10 * n + 9]);
      return colour ? (255 << 24) | (colour[2] << 16) | (colour[1] << 8) | colour[0] : 0;
    });
  }

  cutTo(share) {
    [this.cut, this.slider.value] = [share, 100 * (1 - share)];
    this.draw();
  }

  reset() {
    [this.yaw, this.pitch] = this.upChoice.selectedIndex ? [0, 0.1] : [0.5, 0.85];
    this.lookAt(this.low.map((value, axis) => (value + this.high[axis]) / 2), Math.hypot(...this.low.map((value, axis) => this.high[axis] - value)));
  }

  lookAt(target, size) {
    [this.target, this.distance] = [target, 1.35 * Math.max(size, 1e-3)];
    this.draw();
  }

  focal() {
    return 1.1 * Math.min(this.canvas.clientWidth, 1.3 * this.canvas.clientHeight);
  }

  /** The view's right, up and forward, in the cloud's axes. */
  axes() {
    const [sy, cy, sp, cp] = [Math.sin(this.yaw), Math.cos(this.yaw), Math.sin(this.pitch), Math.cos(this.pitch)];
    const upright = [[sy, -cy, 0], [cy * sp, sy * sp, cp], [cy * cp, sy * cp, -sp]];
    return this.upChoice.selectedIndex ? upright.map(([x, y, z]) => [-y, -z, x]) : upright;
  }

  /** None behind the eye. */
  toScreen(point) {
    const [right, up, ahead] = this.axes().map((axis) => axis.reduce((sum, part, n) => sum + part * (point[n] - this.target[n]), 0));
    const scale = this.focal() / (ahead + this.distance);
    return scale > 0 ? [this.canvas.clientWidth / 2 + right * scale, this.canvas.clientHeight / 2 - up * scale] : null;
  }

  line(points, colour, width) {
    strokeThrough(this.context, points.map((point) => this.toScreen(point)).filter(Boolean), colour, width);
  }

  box(middle, size, colour, width) {
    const corner = (bits) => middle.map((value, axis) => value + size[axis] * (((bits >> axis) & 1) - 0.5));
    for (let bits = 0; bits < 8; bits++) for (const bit of [1, 2, 4]) if (!(bits & bit)) this.line([corner(bits), corner(bits | bit)], colour, width);
  }

  draw() {
    const { canvas, levels, colours, unit, distance } = this;
    const [width, height] = ([canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight]);
    if (!width || !this.target) return;
    const image = (this.context = canvas.getContext("2d")).createImageData(width, height);
    const [pixels, depths] = [new Uint32Array(image.data.buffer).fill(0xff241a14), new Float32Array(width * height).fill(Infinity)];
    const [[r0, r1, r2], [u0, u1, u2], [f0, f1, f2]] = this.axes();
    const [[x0, y0, z0], focal] = [this.origin.map((value, axis) => value - this.target[axis]), this.focal()];
    const [up, sign] = this.upChoice.selectedIndex ? [1, -1] : [2, 1];
    const [bottom, top] = sign > 0 ? [this.low[up], this.high[up]] : [this.high[up], this.low[up]];
    const ceiling = this.cut < 1 ? (sign * (bottom + (top - bottom) * this.cut - this.origin[up])) / unit : Infinity;
    const gap = (1.6 * Math.hypot(...this.low.map((value, axis) => this.high[axis] - value))) / Math.sqrt(colours.length + 1e4);
    for (let n = 0; n < colours.length; n++) {
      if (!colours[n] || sign * levels[5 * n + up] > ceiling) continue;
      const x = x0 + unit * levels[5 * n], y = y0 + unit * levels[5 * n + 1], z = z0 + unit * levels[5 * n + 2];
      const depth = f0 * x + f1 * y + f2 * z + distance;
      if (depth < 0.02 * distance) continue;
      const scale = focal / depth, size = Math.min(Math.ceil(gap * scale), colours.length < 30000 ? 2 : 7);
      const left = Math.round(width / 2 + (r0 * x + r1 * y + r2 * z) * scale - size / 2);
      const first = Math.round(height / 2 - (u0 * x + u1 * y + u2 * z) * scale - size / 2);
      if (left < 0 || first < 0 || left + size > width || first + size > height) continue;
      for (let row = first; row < first + size; row++) {
        for (let at = row * width + left, end = at + size; at < end; at++) {
          if (depth >= depths[at]) continue;
          depths[at] = depth;
          pixels[at] = colours[n];
        }
      }
    }
    this.context.putImageData(image, 0, 0);
    this.overlay(this);
  }
}
