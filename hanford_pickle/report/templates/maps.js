// Lets each map be zoomed, moved and pointed at. Without this script the pictures stand as they are.

const MOST_ZOOM = 1e5, MOST_OUTLETS = 5, CELL_EDGES = "Cell edges";
const data = JSON.parse(document.getElementById("map-data").textContent);
const [LEFT, TOP] = data.margins, PICTURE_WIDTH = 1200, AXIS_HEIGHT = 54;
const TAP = 10;  // A finger moves by up to so many pixels of the screen in a mere tap.
const REACH = { touch: 16, mouse: 7 };  // How near a well the pointer must be, in the same pixels.
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEYS = "The arrow keys move a cursor, finely with Shift. N and P go to the next and the previous well. Plus and minus zoom, and 0 resets.";
const explorers = [];
let loadingCells;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Text is only ever set as text, since much of it is the user's own.
function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

class Explorer {
  constructor(figure, map) {
    const { left, bottom, pixel, columns, rows } = map.view, [x0, y0] = data.origin, { step } = data;
    this.home = { left: (left - x0) / step, top: (bottom + rows * pixel - y0) / step, pixel: pixel / step, columns, rows };
    Object.assign(this, { map, view: this.home, shown: new Set(map.shown) });
    [this.field, this.sd, ...this.ends] = map.fields.map(key => data.fields[key]);
    this.layer = data.layers[map.layer];
    this.overlays = map.overlays.map(([number, shrinkage]) => ({ ...data.overlays[number], shrinkage }));
    const holder = figure.querySelector(".map");
    this.canvas = add(holder, "canvas", { width: 1, height: 1, tabIndex: 0 });
    this.canvas.style.aspectRatio = `${PICTURE_WIDTH} / ${TOP + rows + AXIS_HEIGHT}`;
    this.canvas.setAttribute("aria-label", `The map. ${KEYS}`);
    this.canvas.role = "application";
    this.spot = [columns / 2, rows / 2];
    this.cursor = add(holder, "span", { className: "cursor", hidden: true });
    this.readout = add(holder, "output", { className: "readout", hidden: true });
    this.addControls(holder);
    this.listen();
  }

  get zoom() { return this.home.pixel / this.view.pixel; }

  // The size of a pixel of the picture, in those of the screen.
  get onScreen() { return this.canvas.getBoundingClientRect().width / PICTURE_WIDTH; }

  get notedMarks() { return this.overlays.filter(marks => marks.notes?.length && this.shown.has(marks.group)); }

  addControls(holder) {
    const switches = add(holder, "div", { className: "switches" }), buttons = add(switches, "span", { className: "zoom" });
    for (const [textContent, title, factor] of [["+", "Zoom in", 2], ["−", "Zoom out", 0.5], ["↺", "Reset the zoom", 0]]) {
      add(buttons, "button", { type: "button", textContent, title, ariaLabel: title, onclick: () => this.zoomBy(factor) });
    }
    if (this.field?.outlets?.length > 1) this.addChoice(switches);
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

  // A map of capture can show any one well, river or boundary.
  addChoice(switches) {
    const { outlets, title } = this.field, choice = add(add(switches, "label", { textContent: "Captured by " }), "select");
    for (const name of new Set([title, ...outlets.map(outlet => outlet.name)])) add(choice, "option", { textContent: name, value: name });
    choice.onchange = async () => {
      await this.load();
      const outlet = this.outlet = choice.selectedIndex ? outlets.find(one => one.name === choice.value) : undefined;
      this.values = outlet ? new Int32Array(this.values.length) : this.field.values;
      outlet?.cells.values.forEach((cell, k) => { this.values[cell] = outlet.values[k]; });
      this.redraw();
    };
  }

  listen() {
    const { canvas } = this;
    let held, isDragging;
    new IntersectionObserver(entries => {
      this.isOnScreen = entries.at(-1).isIntersecting;
      if (this.isStale) this.show(this.view);
    }).observe(canvas);
    canvas.addEventListener("wheel", event => {
      // The wheel alone scrolls the page. A pinch on a touchpad comes as the wheel with Ctrl.
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoomBy(1.4 ** -clamp(event.deltaY / (event.deltaMode ? 3 : 30), -2, 2), this.spotOf(event));
    }, { passive: false });
    canvas.ondblclick = event => this.zoomBy(event.shiftKey ? 0.5 : 2, this.spotOf(event));
    canvas.onpointerdown = event => {
      [held, isDragging] = [this.spotOf(event), false];
      canvas.setPointerCapture(event.pointerId);
      this.point(held, REACH[event.pointerType]);
    };
    canvas.onpointerup = () => { held = undefined; };
    canvas.onpointercancel = canvas.onblur = () => {
      held = undefined;
      this.hideReadout();
    };
    canvas.onpointermove = event => {
      const spot = this.spotOf(event);
      if (!held) return this.point(spot);
      isDragging ||= Math.hypot(held[0] - spot[0], held[1] - spot[1]) * this.onScreen > TAP;
      if (!isDragging) return;
      this.moveBy(held[0] - spot[0], held[1] - spot[1]);
      held = spot;
    };
    canvas.onpointerleave = event => event.pointerType === "touch" || this.hideReadout();
    canvas.onfocus = () => canvas.matches(":focus-visible") && this.goTo(this.spot);
    canvas.onkeydown = event => this.press(event);
  }

  async press(event) {
    const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key], arrow = ARROWS[event.key], turn = { n: 1, p: -1 }[event.key.toLowerCase()];
    if (event.key === "Escape") this.hideReadout();
    if (event.ctrlKey || event.metaKey || event.altKey || (factor ?? arrow ?? turn) === undefined) return;
    event.preventDefault();
    await this.load();
    if (factor !== undefined) this.zoomBy(factor, this.spot);
    this.goTo(turn ? this.nextWell(turn) : this.spot.map((at, axis) => at + (arrow?.[axis] ?? 0) * (event.shiftKey ? 2 : 30)));
  }

  // Where the next or the previous of the shown wells lies. Rivers and drains are too many to visit.
  nextWell(turn) {
    const wells = this.notedMarks.filter(marks => !marks.isCell)
      .flatMap(({ notes, xy }) => notes.map((_, k) => [xy[2 * k], xy[2 * k + 1]]))
      .filter(place => isInView(this.home, inPixels(this.home, ...place)));
    if (!wells.length) return this.spot;
    this.well = ((this.well ?? Math.min(-turn, 0)) + turn + wells.length) % wells.length;
    return inPixels(this.view, ...wells[this.well]);
  }

  // Puts the keyboard's cursor there and reads the map. A zoomed map follows the cursor past its frame.
  goTo([x, y]) {
    const before = this.view, { columns, rows, pixel } = before;
    if (!isInView(before, [x, y])) this.moveBy(x - columns / 2, y - rows / 2);
    const spot = [clamp(x + (before.left - this.view.left) / pixel, 0, columns), clamp(y - (before.top - this.view.top) / pixel, 0, rows)];
    this.point(spot);
    Object.assign(this.cursor, { hidden: false, style: `left: ${(LEFT + spot[0]) * this.onScreen}px; top: ${(TOP + spot[1]) * this.onScreen}px` });
  }

  // The column and row of the view under the pointer.
  spotOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return [(event.clientX - box.left) / this.onScreen - LEFT, (event.clientY - box.top) / this.onScreen - TOP];
  }

  zoomBy(factor, [x, y] = [this.view.columns / 2, this.view.rows / 2]) {
    const { view, home } = this, pixel = home.pixel / clamp(this.zoom * factor, 1, MOST_ZOOM);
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
      const outlets = this.field?.outlets?.flatMap(outlet => [outlet, outlet.cells]) ?? [];
      const arrays = [this.field, this.sd, ...this.ends, this.layer, ...outlets, ...this.overlays.map(overlay => overlay.places)];
      await Promise.all(arrays.filter(Boolean).map(unpackOnce));
      this.values = this.field?.values;
      for (const overlay of this.overlays) overlay.xy = overlay.places.values;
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
    const isAsPictured = this.zoom === 1 && !this.outlet && String([...shown].sort()) === String([...new Set(map.shown)].sort());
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
    const { view, field } = this, labels = [], picture = this.cells.picture(view);
    for (const lines of overlays.filter(overlay => overlay.isUnder)) drawLines(context, view, lines);
    drawCells(context, view, this.layer ? picture.map(cell => this.ownCell(cell)) : picture, colouring(this.map.scale, field, this.values), this.shown.has(CELL_EDGES));
    for (const overlay of overlays.filter(overlay => !overlay.isUnder)) {
      if (overlay.shape) {
        drawMarks(context, view, overlay, this.zoom, !field);
        continue;
      }
      const spot = drawLines(context, view, overlay);
      const isClear = spot && labels.every(([, x, y]) => Math.abs(x - spot[0]) > 110 || Math.abs(y - spot[1]) > 50);
      if (overlay.level && isClear) labels.push([overlay.level, ...spot]);
    }
    for (const label of labels) write(context, ...label, "31px");
  }

  hideReadout() {
    this.pointed = undefined;
    this.readout.hidden = this.cursor.hidden = true;
  }

  async point(spot, reach = REACH.mouse) {
    this.spot = this.pointed = spot;
    this.cursor.hidden = true;
    await this.load();
    if (this.pointed !== spot) return;
    const { readout, onScreen } = this, notes = this.marksAt(spot, reach / onScreen), ofCell = this.cellAt(spot);
    // A pumped well's level is not its cell's, so a cell's value must not pass for the well's.
    if (notes.length && this.field && ofCell.length) ofCell[0] = `In its cell, ${ofCell[0]}`;
    const lines = isInView(this.view, spot) ? [...notes, ...ofCell] : [];
    Object.assign(readout, { textContent: lines.join("\n"), hidden: !lines.length });
    // It stands above the pointer, where a finger does not hide it, unless the screen ends there.
    const x = (LEFT + spot[0]) * onScreen, y = (TOP + spot[1]) * onScreen, above = y - readout.offsetHeight - 20;
    readout.style.left = `${clamp(x - readout.offsetWidth / 2, 0, PICTURE_WIDTH * onScreen - readout.offsetWidth)}px`;
    readout.style.top = `${this.canvas.getBoundingClientRect().top + above < 0 ? y + 24 : above}px`;
  }

  // The note of the nearest mark of each kind within reach.
  marksAt([x, y], reach) {
    return this.notedMarks.flatMap(marks => {
      let note, nearest = reach;
      marks.notes.forEach((text, k) => {
        const [column, row] = inPixels(this.view, marks.xy[2 * k], marks.xy[2 * k + 1]);
        const distance = Math.hypot(column - x, row - y);
        if (distance <= nearest) [nearest, note] = [distance, text];
      });
      return note === undefined ? [] : [`${marks.label} ${note}`.trim()];
    });
  }

  // This layer's cell at a cell of the plan, or -1.
  ownCell(cell) { return this.layer && cell >= 0 ? this.layer.values[cell] : cell; }

  cellAt([column, row]) {
    const { view, field } = this, place = [view.left + column * view.pixel, view.top - row * view.pixel];
    const cell = this.ownCell(this.cells.at(...place)), decimals = Math.max(-Math.floor(Math.log10(view.pixel * data.step)), 0);
    if (cell < 0) return [];
    const [x, y] = place.map((steps, axis) => (data.origin[axis] + steps * data.step).toFixed(decimals));
    const lines = field ? this.valuesIn(cell) : [];
    return [...lines, `Cell ${cell + (this.layer?.first ?? 0)}, at x ${x}, y ${y}`];
  }

  // The field's value, its interval, and the outlets that the cell may feed.
  valuesIn(cell) {
    const { field, sd, ends } = this, valueOf = (own, steps = own.values[cell]) => steps === NO_VALUE ? NaN : steps * 10 ** own.power;
    const fixed = number => number.toFixed(clamp(-field.power, 0, 100)), value = valueOf(field, this.values[cell]);
    const written = (number, digits) => isNaN(number) ? field.blank : field.isLogarithm ? Number(Math.exp(number).toPrecision(digits)) : fixed(number);
    let text = `${field.label}${field.title ? ` by ${this.outlet?.name ?? field.title}` : ""}: ${written(value, 4)}`;
    if (field.unit && !isNaN(value)) text += ` ${field.unit}`;
    if (field.isLogarithm && field.label.length === 1 && !isNaN(value)) text += ` (ln ${field.label} ${fixed(value)})`;
    const interval = ends[0] ? ends.map(end => valueOf(end)) : sd && !isNaN(value + valueOf(sd)) && [-1.96, 1.96].map(z => value + z * valueOf(sd));
    const outlets = (field.outlets ?? []).map(outlet => [outlet.name, valueOf(field, outlet.values[outlet.cells.values.indexOf(cell)] ?? 0)])
      .filter(([, share]) => share > 0).sort((a, b) => b[1] - a[1]).slice(0, MOST_OUTLETS);
    return [text, ...interval ? [`95% interval ${interval.map(end => written(end, 3)).join(" to ")}`] : [], ...outlets.map(([name, share]) => `To ${name} ${fixed(share)}`)];
  }
}

addEventListener("beforeprint", () => { for (const part of document.querySelectorAll("details")) part.open = true; });

if (window.DecompressionStream && window.OffscreenCanvas) {
  for (const [name, map] of Object.entries(data.maps)) {
    const figure = document.getElementById(name);
    if (figure?.querySelector(".map")) explorers.push(new Explorer(figure, map));
  }
  const help = `Point at a map or tap it to read a cell or a well. Zoom with Ctrl and the wheel, a double click or the buttons, and drag to move. ${KEYS}`;
  const first = document.querySelector(".map")?.closest(".pair");
  first?.before(add(first, "p", { className: "note how-to", textContent: help }));
}
