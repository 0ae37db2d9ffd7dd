// Draws a map on a canvas as report/pictures.py draws it, in the same pixels, for any view.

const INK = "#1d2a35", MUTED = "#5b6b78", FRAME = "#b9c3cb", GROUND = "e2e6e9";
const SMALLEST = 2.5, STIPPLE = 2.5;

// A view's columns and rows at a place.
const inPixels = (view, x, y) => [(x - view.left) / view.pixel, (view.top - y) / view.pixel];
const isInView = (view, [x, y]) => x >= 0 && y >= 0 && x <= view.columns && y <= view.rows;

function drawCells(context, view, picture, colourOf, isRuled) {
  const layer = new OffscreenCanvas(view.columns, view.rows).getContext("2d");
  const image = layer.createImageData(view.columns, view.rows), pixels = new Uint32Array(image.data.buffer);
  for (let at = 0, cell = -1, colour = 0; at < picture.length; at++) {
    if (picture[at] !== cell) colour = (cell = picture[at]) < 0 ? 0 : colourOf(cell);
    const isEdge = isRuled && cell >= 0 && (picture[at + 1] !== cell || picture[at + view.columns] !== cell);
    pixels[at] = isEdge ? colour & 0x60ffffff : colour;
  }
  layer.putImageData(image, 0, 0);
  context.drawImage(layer.canvas, 0, 0);
}

// A function from a cell to its colour, as the four bytes of a pixel.
function colouring(scale, field, values) {
  const packed = hex => new Uint32Array(Uint8Array.from((hex + "ff").match(/../g), byte => parseInt(byte, 16)).buffer)[0];
  const ground = packed(GROUND);
  if (!field) return () => ground;
  const [low, high, palette] = scale, colours = palette.match(/.{6}/g).map(packed), step = 10 ** field.power;
  return cell => values[cell] === NO_VALUE ? ground
    : colours[Math.min(Math.max(Math.ceil(256 * (values[cell] * step - low) / (high - low)), 0), 256)];
}

// Gives the middle of a segment near the centre of the view, for a label.
function drawLines(context, view, lines) {
  const { xy } = lines;
  let middle, nearest = Infinity;
  context.beginPath();
  for (let k = 0; k < xy.length; k += 4) {
    const [x0, y0] = inPixels(view, xy[k], xy[k + 1]), [x1, y1] = inPixels(view, xy[k + 2], xy[k + 3]);
    if (Math.max(x0, x1) < -9 || Math.min(x0, x1) > view.columns + 9) continue;
    if (Math.max(y0, y1) < -9 || Math.min(y0, y1) > view.rows + 9) continue;
    context.moveTo(x0, y0);
    context.lineTo(x1, y1);
    const distance = Math.hypot(x0 + x1 - view.columns, y0 + y1 - view.rows);
    if (distance < nearest) [nearest, middle] = [distance, [(x0 + x1) / 2, (y0 + y1) / 2]];
  }
  Object.assign(context, { strokeStyle: lines.colour, lineWidth: lines.width, lineCap: "round" }).stroke();
  return middle;
}

function traceShape(context, shape, x, y, size) {
  const [corners, turn, reach] = { o: [16, 0, 0.5], s: [4, 0.5, 0.7], D: [4, 0, 0.7], "^": [3, 0, 0.6], v: [3, 0.5, 0.6], "*": [10, 0, 0.55] }[shape];
  context.beginPath();
  for (let k = 0; k < corners; k++) {
    const angle = 2 * Math.PI * (k + turn) / corners, radius = size * reach * (shape === "*" && k % 2 ? 0.4 : 1);
    context.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
  }
  context.closePath();
}

// Symbols that were shrunk to leave the field in sight grow back as the map is zoomed.
function drawMarks(context, view, marks, zoom, isPlain) {
  const factor = Math.min(marks.shrinkage * zoom ** (isPlain ? 1 : 0.6), 1), stippled = new Set();
  const isDots = marks.sizes.at(-1) * factor < 1.6 * SMALLEST;
  for (let k = 0; 2 * k < marks.xy.length; k++) {
    const spot = inPixels(view, marks.xy[2 * k], marks.xy[2 * k + 1]);
    if (!isInView(view, spot)) continue;
    if (isDots) {
      const [column, row] = spot.map(pixels => Math.floor(pixels / (isPlain ? 1 : STIPPLE * SMALLEST)));
      if (stippled.has(row * 2000 + column)) continue;
      stippled.add(row * 2000 + column);
    }
    const size = (marks.sizes[k] ?? marks.sizes[0]) * factor, fill = marks.fills[k] ?? marks.fills[0];
    const width = fill ? 0.7 : Math.min(Math.max(size / 8, 0.9), 1.7);
    traceShape(context, marks.shape, ...spot, size);
    if (fill || isDots) Object.assign(context, { fillStyle: fill ?? marks.rim }).fill();
    else Object.assign(context, { strokeStyle: "#fffe", lineWidth: width + 2.2 }).stroke();
    if (!isDots) Object.assign(context, { strokeStyle: marks.rim, lineWidth: width }).stroke();
    if (marks.names[k]) write(context, marks.names[k], spot[0], spot[1] - 30, "32px");
  }
  for (const [rank, k] of marks.ranks) {
    const [x, y] = inPixels(view, marks.xy[2 * k], marks.xy[2 * k + 1]);
    write(context, rank, x + 24, y - 24, "bold 35px");
  }
}

function write(context, text, x, y, font, colour = INK) {
  Object.assign(context, { font: `${font} sans-serif`, textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  Object.assign(context, { strokeStyle: "white", lineWidth: 5, fillStyle: colour });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}

// The frame, with round coordinates along two sides.
function drawAxes(context, view, data) {
  Object.assign(context, { strokeStyle: FRAME, lineWidth: 1.7 }).strokeRect(0, 0, view.columns, view.rows);
  const pixel = view.pixel * data.step, least = 220 * pixel, power = Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map(n => n * 10 ** power).find(size => size >= least);
  [view.left, view.top - view.rows * view.pixel].forEach((edge, axis) => {
    const start = data.origin[axis] + edge * data.step, length = axis ? view.rows : view.columns;
    context.save();
    context.translate(0, view.rows);
    context.rotate(-axis * Math.PI / 2);
    for (let k = Math.ceil(start / step); k * step <= start + length * pixel; k++) {
      const at = (k * step - start) / pixel;
      Object.assign(context, { fillStyle: FRAME }).fillRect(at - 1, axis ? -7 : 0, 2, 7);
      write(context, (k * step).toFixed(Math.max(-power, 0)), at, axis ? -32 : 34, "35px", MUTED);
    }
    context.restore();
  });
}
