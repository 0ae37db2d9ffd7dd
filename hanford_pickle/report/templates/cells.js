// The mesh and its fields, unpacked from what report/explorer.py wrote. Places are in its steps.

const NO_VALUE = -(2 ** 31);

async function unpack({ text, lag }) {
  const letters = atob(text), packed = new Uint8Array(letters.length);
  for (let i = 0; i < packed.length; i++) packed[i] = letters.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4, values = new Int32Array(count);
  for (let i = 0; i < count; i++) {
    const difference = bytes[i] | bytes[count + i] << 8 | bytes[2 * count + i] << 16 | bytes[3 * count + i] << 24;
    values[i] = i < lag ? difference : values[i - lag] + difference;
  }
  return values;
}

// Several maps share each array, which is unpacked when the first of them needs it.
const unpackOnce = packed => packed.loading ??= unpack(packed).then(values => { packed.values = values; });

class Cells {
  static async load(data) {
    return new Cells(...await Promise.all([data.points, data.counts, data.corners].map(unpack)));
  }

  constructor(points, counts, corners) {
    Object.assign(this, { points, corners, count: counts.length });
    const starts = this.starts = new Int32Array(counts.length + 1);
    const boxes = this.boxes = new Int32Array(4 * counts.length);
    for (let cell = 0; cell < counts.length; cell++) {
      starts[cell + 1] = starts[cell] + counts[cell];
      for (let axis = 0; axis < 2; axis++) {
        let low = Infinity, high = -Infinity;
        for (let k = starts[cell]; k < starts[cell + 1]; k++) {
          low = Math.min(low, points[2 * corners[k] + axis]);
          high = Math.max(high, points[2 * corners[k] + axis]);
        }
        boxes[4 * cell + axis] = low;
        boxes[4 * cell + 2 + axis] = high;
      }
    }
  }

  // Where a cell's sides cross the height y, from left to right. It lies between each pair.
  crossings(cell, y) {
    const { points, corners } = this, first = this.starts[cell], end = this.starts[cell + 1], found = [];
    for (let k = first, before = end - 1; k < end; before = k++) {
      const a = 2 * corners[before], b = 2 * corners[k];
      if ((points[a + 1] <= y) !== (points[b + 1] <= y)) {
        const x = points[a] + (y - points[a + 1]) * (points[b] - points[a]) / (points[b + 1] - points[a + 1]);
        let place = found.length;
        for (; place > 0 && found[place - 1] > x; place--) found[place] = found[place - 1];
        found[place] = x;
      }
    }
    return found;
  }

  // The cell at a place, or -1.
  at(x, y) {
    const { boxes } = this;
    for (let cell = 0, k = 0; cell < this.count; cell++, k += 4) {
      if (x < boxes[k] || x > boxes[k + 2] || y < boxes[k + 1] || y > boxes[k + 3]) continue;
      if (this.crossings(cell, y).filter(crossing => crossing <= x).length % 2) return cell;
    }
    return -1;
  }

  // The cell at the centre of each pixel of a view, or -1, the top row first.
  picture({ left, top, pixel, columns, rows }) {
    const { boxes } = this, picture = new Int32Array(columns * rows).fill(-1);
    const column = x => Math.min(Math.max(Math.ceil((x - left) / pixel - 0.5), 0), columns);
    for (let cell = 0, k = 0; cell < this.count; cell++, k += 4) {
      if (column(boxes[k]) === column(boxes[k + 2])) continue;
      const last = Math.min((top - boxes[k + 1]) / pixel - 0.5, rows - 1);
      for (let row = Math.max(Math.ceil((top - boxes[k + 3]) / pixel - 0.5), 0); row <= last; row++) {
        const xs = this.crossings(cell, top - (row + 0.5) * pixel);
        for (let i = 0; i < xs.length; i += 2) {
          const end = row * columns + column(xs[i + 1]);
          for (let at = row * columns + column(xs[i]); at < end; at++) picture[at] = cell;
        }
      }
    }
    return picture;
  }
}
