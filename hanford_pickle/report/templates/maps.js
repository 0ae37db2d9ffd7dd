// Lets each map be zoomed, moved and pointed at. Without this script the pictures stand as they are.

const MOST_ZOOM = 1e5, CELL_EDGES = "Cell edges";
const data = JSON.parse(document.getElementById("map-data").textContent);
const [LEFT, TOP] = data.margins, PICTURE_WIDTH = 1200, AXIS_HEIGHT = 54;
const explorers = [], TAP = 12;  // A finger moves by some pixels of the picture in a mere tap.
let loadingCells, lastScroll = -Infinity;

// Text is only ever set as text, since much of it is the user's own.
function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

class Explorer {
  constructor(figure, map) {
    const { left, bottom, pixel, columns, rows } = map.view, [x0, y0] = data.origin, { step } = data;
    this.home = { left: (left - x0) / step, top: (bottom + rows * pixel - y0) / step, pixel: pixel / step, columns, rows };
    Object.assign(this, { map, view: this.home, field: data.fields[map.field], shown: new Set(map.shown) });
    this.sdField = data.fields[`${map.field}_sd`];
    this.overlays = map.overlays.map(([number, shrinkage]) => ({ ...data.overlays[number], shrinkage }));
    const holder = figure.querySelector(".map");
    this.canvas = add(holder, "canvas", { width: 1, height: 1, tabIndex: 0 });
    this.canvas.style.aspectRatio = `${PICTURE_WIDTH} / ${TOP + rows + AXIS_HEIGHT}`;
    this.canvas.setAttribute("aria-label", "The map. Plus and minus zoom, the arrows move, and 0 resets it. Each key reads the value in the middle.");
    this.readout = add(holder, "output", { className: "readout", hidden: true });
    this.addControls(holder);
    this.listen();
  }

  get zoom() { return this.home.pixel / this.view.pixel; }

  addControls(holder) {
    const buttons = add(holder, "div", { className: "zoom" });
    for (const [textContent, title, factor] of [["+", "Zoom in", 2], ["−", "Zoom out", 0.5], ["↺", "Reset the zoom", 0]]) {
      add(buttons, "button", { type: "button", textContent, title, ariaLabel: title, onclick: () => this.zoomBy(factor) });
    }
    const switches = add(holder, "div", { className: "switches" });
    for (const group of new Set([...this.overlays.map(overlay => overlay.group), CELL_EDGES])) {
      const label = add(switches, "label");
      const box = add(label, "input", { type: "checkbox", checked: this.shown.has(group), value: group });
      label.append(group);
      box.onchange = () => {
        this.shown[box.checked ? "add" : "delete"](group);
        this.redraw();
      };
    }
  }

  listen() {
    const { canvas } = this;
    let held, isDragging;
    new IntersectionObserver(entries => {
      this.isOnScreen = entries.at(-1).isIntersecting;
      if (this.isStale) this.show(this.view);
    }).observe(canvas);
    canvas.addEventListener("wheel", event => {
      // A reader who scrolls down the page must not be caught by every map on the way.
      const isReading = (event.deltaY > 0 && this.zoom === 1) || event.timeStamp - lastScroll < 300;
      if (!event.deltaY || (isReading && !event.ctrlKey)) return;
      event.preventDefault();
      const notches = Math.min(Math.max(event.deltaY / (event.deltaMode ? 3 : event.ctrlKey ? 30 : 100), -2), 2);
      this.zoomBy(1.4 ** -notches, this.spotOf(event));
    }, { passive: false });
    canvas.ondblclick = event => this.zoomBy(event.shiftKey ? 0.5 : 2, this.spotOf(event));
    canvas.onpointerdown = event => {
      [held, isDragging] = [this.spotOf(event), false];
      canvas.setPointerCapture(event.pointerId);
      this.point(event);
    };
    canvas.onpointerup = canvas.onpointercancel = () => { held = undefined; };
    canvas.onpointermove = event => {
      if (!held) return this.point(event);
      const spot = this.spotOf(event);
      isDragging ||= Math.hypot(held[0] - spot[0], held[1] - spot[1]) > TAP;
      if (!isDragging) return;
      this.moveBy(held[0] - spot[0], held[1] - spot[1]);
      held = spot;
    };
    canvas.onpointerleave = event => event.pointerType === "touch" || this.hideReadout();
    canvas.onkeydown = event => {
      const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key];
      const move = { ArrowLeft: [-90, 0], ArrowRight: [90, 0], ArrowUp: [0, -90], ArrowDown: [0, 90] }[event.key];
      if (event.ctrlKey || event.metaKey || (factor === undefined && !(move && this.zoom > 1))) return;
      event.preventDefault();
      if (move) this.moveBy(...move); else this.zoomBy(factor);
      const { left, top, width, height } = canvas.getBoundingClientRect();
      this.point({ clientX: left + width / 2, clientY: top + height / 2 });
    };
  }

  // The column and row of the view under the pointer.
  spotOf(event) {
    const box = this.canvas.getBoundingClientRect(), scale = PICTURE_WIDTH / box.width;
    return [(event.clientX - box.left) * scale - LEFT, (event.clientY - box.top) * scale - TOP];
  }

  zoomBy(factor, [x, y] = [this.view.columns / 2, this.view.rows / 2]) {
    const { view, home } = this, pixel = home.pixel / Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    this.view = { ...view, pixel, left: view.left + x * (view.pixel - pixel), top: view.top - y * (view.pixel - pixel) };
    this.moveBy(0, 0);
  }

  moveBy(columns, rows) {
    const { view, home } = this, slack = home.pixel - view.pixel;
    const left = Math.min(Math.max(view.left + columns * view.pixel, home.left), home.left + slack * view.columns);
    const top = Math.max(Math.min(view.top - rows * view.pixel, home.top), home.top - slack * view.rows);
    for (const other of explorers.filter(one => JSON.stringify(one.home) === JSON.stringify(home))) other.show({ ...view, left, top });
  }

  // Maps of the same part of the site move together. One that is off the screen is drawn when it comes on.
  show(view) {
    this.view = view;
    this.canvas.classList.toggle("zoomed", this.zoom > 1);
    this.hideReadout();
    this.isStale = !this.isOnScreen;
    if (this.isOnScreen) this.redraw();
  }

  load() {
    return this.loading ??= (async () => {
      this.cells = await (loadingCells ??= Cells.load(data));
      this.values = this.field && await unpacked(this.field);
      this.sd = this.sdField && await unpacked(this.sdField);
      for (const overlay of this.overlays) overlay.xy = await unpacked(overlay.places);
    })();
  }

  // Draws once for all the changes of a frame.
  async redraw() {
    if (this.canvas.ariaBusy === "true") return;
    this.canvas.ariaBusy = "true";
    await this.load();
    await new Promise(requestAnimationFrame);
    this.canvas.ariaBusy = "false";
    const { canvas, view, shown, map } = this;
    const isAsPictured = this.zoom === 1 && String([...shown].sort()) === String([...new Set(map.shown)].sort());
    [canvas.width, canvas.height] = isAsPictured ? [1, 1] : [PICTURE_WIDTH, TOP + view.rows + AXIS_HEIGHT];
    if (isAsPictured) return;
    const context = canvas.getContext("2d");
    Object.assign(context, { fillStyle: "white" }).fillRect(0, 0, canvas.width, canvas.height);
    context.translate(LEFT, TOP);
    drawAxes(context, view, data);
    context.beginPath();
    context.rect(0, 0, view.columns, view.rows);
    context.clip();
    this.drawLayers(context, this.overlays.filter(overlay => shown.has(overlay.group)));
  }

  drawLayers(context, overlays) {
    const { view, field } = this, labels = [];
    for (const lines of overlays.filter(overlay => overlay.isUnder)) drawLines(context, view, lines);
    drawCells(context, view, this.cells.picture(view), colouring(this.map.scale, field, this.values), this.shown.has(CELL_EDGES));
    for (const overlay of overlays.filter(overlay => !overlay.isUnder)) {
      if (overlay.shape) {
        drawMarks(context, view, overlay, this.zoom, !field);
        continue;
      }
      const spot = drawLines(context, view, overlay);
      const isClear = spot && labels.every(([, x, y]) => Math.abs(x - spot[0]) > 90 || Math.abs(y - spot[1]) > 50);
      if (overlay.level && isClear) labels.push([overlay.level, ...spot]);
    }
    for (const label of labels) write(context, ...label, "23px");
  }

  hideReadout() {
    this.pointer = undefined;
    this.readout.hidden = true;
  }

  async point(event) {
    this.pointer = event;
    await this.load();
    if (this.pointer !== event) return;
    const spot = this.spotOf(event), box = this.canvas.getBoundingClientRect(), { style } = this.readout;
    const notes = this.marksAt(spot, 7 * PICTURE_WIDTH / box.width), ofCell = this.cellAt(spot);
    // A pumped well's level is not its cell's, so a cell's value must not pass for the well's.
    if (notes.length && this.field && ofCell.length) ofCell[0] = `In its cell, ${ofCell[0]}`;
    const lines = isInView(this.view, spot) ? [...notes, ...ofCell] : [];
    Object.assign(this.readout, { textContent: lines.join("\n"), hidden: !lines.length });
    const x = event.clientX - box.left, isLeft = x < box.width / 2;
    Object.assign(style, { left: isLeft ? `${x + 14}px` : "", right: isLeft ? "" : `${box.width - x + 14}px` });
    style.top = `${event.clientY - box.top + 14}px`;
  }

  // The note of the nearest mark of each kind within reach.
  marksAt([x, y], reach) {
    return this.overlays.filter(marks => marks.notes?.length && this.shown.has(marks.group)).flatMap(marks => {
      let note, nearest = reach;
      marks.notes.forEach((text, k) => {
        const [column, row] = inPixels(this.view, marks.xy[2 * k], marks.xy[2 * k + 1]);
        const distance = Math.hypot(column - x, row - y);
        if (distance <= nearest) [nearest, note] = [distance, text];
      });
      return note === undefined ? [] : [`${marks.label} ${note}`.trim()];
    });
  }

  cellAt([column, row]) {
    const { view, field } = this, place = [view.left + column * view.pixel, view.top - row * view.pixel];
    const cell = this.cells.at(...place), decimals = Math.max(-Math.floor(Math.log10(view.pixel * data.step)), 0);
    if (cell < 0) return [];
    const [x, y] = place.map((steps, axis) => (data.origin[axis] + steps * data.step).toFixed(decimals));
    const lines = [`Cell ${cell}, at x ${x}, y ${y}`];
    if (!field) return lines;
    const value = this.values[cell] * 10 ** field.power;
    const fixed = number => number.toFixed(Math.min(Math.max(-field.power, 0), 100));
    let text = fixed(value);
    if (field.isLogarithm) text = Number(Math.exp(value).toPrecision(4)) + (field.label.length > 1 ? "" : ` (ln ${field.label} ${text})`);
    if (this.sd && this.sd[cell] !== NO_VALUE) {
      const reach = 1.96 * this.sd[cell] * 10 ** this.sdField.power;
      const ends = [value - reach, value + reach].map(end => field.isLogarithm ? Number(Math.exp(end).toPrecision(3)) : fixed(end));
      lines.unshift(`95% interval ${ends.join(" to ")}`);
    }
    return [`${field.label}: ${this.values[cell] === NO_VALUE ? "none" : text}`, ...lines];
  }
}

addEventListener("beforeprint", () => { for (const part of document.querySelectorAll("details")) part.open = true; });

if (window.DecompressionStream && window.OffscreenCanvas) {
  addEventListener("wheel", event => { if (!event.defaultPrevented) lastScroll = event.timeStamp; }, { passive: true });
  for (const [name, map] of Object.entries(data.maps)) {
    const figure = document.getElementById(name);
    if (figure?.querySelector(".map")) explorers.push(new Explorer(figure, map));
  }
  document.body.classList.add("explorable");
}
