// Placing labels so that none hides another. Those that come first get the room, and the rest wait for a closer zoom.

const CELL = 64;
const HEIGHT = 14;
const PADDING = 2;

const ruler = /** @type {CanvasRenderingContext2D} */ (document.createElement("canvas").getContext("2d"));
/** @type {Map<string, number>} */
const widths = new Map();

/**
 * Measures in the bold font of map.css, so a label in either weight fits.
 * @param {string} text
 */
function widthOf(text) {
  ruler.font = "600 12px system-ui, sans-serif";
  return widths.get(text) ?? widths.set(text, ruler.measureText(text).width).get(text) ?? 0;
}

export class Labels {
  /** The boxes that are taken, by the cells of a grid that they touch. */
  taken = /** @type {Map<number, Box[]>} */ (new Map());

  /** @param {Box} bounds */
  constructor(bounds) {
    this.bounds = bounds;
  }

  /** @param {Box} box */
  cellsOf({ left, top, right, bottom }) {
    const cells = [];
    for (let x = Math.floor(left / CELL); x * CELL <= right; x++) {
      for (let y = Math.floor(top / CELL); y * CELL <= bottom; y++) cells.push(x * 1000 + y);
    }
    return cells;
  }

  /** @param {Box} box */
  take(box) {
    for (const cell of this.cellsOf(box)) {
      if (!this.taken.get(cell)?.push(box)) this.taken.set(cell, [box]);
    }
  }

  /**
   * @param {Point} at
   * @param {number} radius
   */
  takeAround([x, y], radius) {
    this.take({ left: x - radius, top: y - radius, right: x + radius, bottom: y + radius });
  }

  /** @param {Box} box */
  isFree(box) {
    const { left, top, right, bottom } = this.bounds;
    const overlaps = (/** @type {Box} */ it) => it.left < box.right && box.left < it.right && it.top < box.bottom && box.top < it.bottom;
    return box.left >= left && box.right <= right && box.top >= top && box.bottom <= bottom
      && !this.cellsOf(box).some((cell) => this.taken.get(cell)?.some(overlaps));
  }

  /**
   * Finds room for a text beside something round, or with a radius of 0 right at a point. Returns the text's middle.
   * @param {string} text
   * @param {Point} at
   * @param {number} radius
   * @param {Point} away The direction in which the text is least in the way.
   * @returns {Point | undefined}
   */
  place(text, [x, y], radius, away = [0, 1]) {
    const [halfWidth, halfHeight] = [widthOf(text) / 2 + PADDING, HEIGHT / 2 + PADDING / 2];
    const sides = radius === 0 ? [[0, 0]] : [[0, 1], [0, -1], [1, 0], [-1, 0], [0.8, 0.9], [-0.8, 0.9], [0.8, -0.9], [-0.8, -0.9]];
    const fitness = (/** @type {number[]} */ [dx, dy]) => (dx * away[0] + dy * away[1]) / (dx * dx + dy * dy || 1);
    for (const [dx, dy] of sides.sort((a, b) => fitness(b) - fitness(a))) {
      const [midX, midY] = [x + dx * (radius + halfWidth + 1), y + dy * (radius + halfHeight + 1)];
      const box = { left: midX - halfWidth, right: midX + halfWidth, top: midY - halfHeight, bottom: midY + halfHeight };
      if (this.isFree(box)) {
        this.take(box);
        return [midX, midY];
      }
    }
    return undefined;
  }
}
