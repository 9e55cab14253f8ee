// Panning and zooming, by mouse, touch and keyboard.

import { byId } from "./dom.js";
import { boundsOf } from "./graph.js";

const MARGIN = 60;
const ZOOM_STEP = 1.5;
const PAN_STEP = 80;
/** A pointer that moves further than this is dragging, and not clicking. */
const DRAG_DISTANCE = 4;
/** The map can be this much smaller, or larger, than it is when it fits the window. */
const [MIN_ZOOM, MAX_ZOOM] = [0.4, 400];

export class Viewport {
  scale = 1;
  /** The scale at which the whole topology fits. */
  wholeScale = 1;
  /** @type {Point} */
  shift = [0, 0];
  /** The user has panned or zoomed since the map was last fitted. */
  isMoved = false;

  /**
   * @param {{ changed: () => void, clicked: (at: Point) => void, hovered: (at: Point) => void, fit: () => void }} handlers
   */
  constructor(handlers) {
    this.handlers = handlers;
    this.followPointers();
    this.followKeys();
  }

  /** Returns the part of the map that the panel does not cover. */
  free() {
    const [map, panel] = [byId("map"), byId("panel")].map((element) => element.getBoundingClientRect());
    const isBeside = panel.width < map.width * 0.8;
    const [left, bottom] = panel.width === 0 ? [0, map.height] : isBeside ? [panel.right, map.height] : [0, panel.top - map.top];
    return { left, top: 0, right: map.width, bottom };
  }

  /** @returns {Point} */
  middle() {
    const { left, top, right, bottom } = this.free();
    return [(left + right) / 2, (top + bottom) / 2];
  }

  /**
   * @param {Point} point
   * @returns {Point}
   */
  toScreen([x, y]) {
    return [x * this.scale + this.shift[0], y * this.scale + this.shift[1]];
  }

  /** @param {Point[]} points */
  scaleFor(points) {
    const [free, { left, right, top, bottom }] = [this.free(), boundsOf(points)];
    const room = [free.right - free.left, free.bottom - free.top].map((length) => Math.max(length - 2 * MARGIN, length / 2));
    return Math.min(room[0] / (right - left), room[1] / (bottom - top));
  }

  /**
   * Puts the middle of `points` in the middle of the map.
   * @param {Point[]} points
   * @param {number} scale
   */
  center(points, scale) {
    const [[x, y], { left, right, top, bottom }] = [this.middle(), boundsOf(points)];
    this.scale = Number.isFinite(scale) && scale > 0 ? scale : 1;
    this.shift = [x - (this.scale * (left + right)) / 2, y - (this.scale * (top + bottom)) / 2];
    this.handlers.changed();
  }

  /**
   * @param {number} dx
   * @param {number} dy
   */
  pan(dx, dy) {
    this.shift = [this.shift[0] + dx, this.shift[1] + dy];
    this.isMoved = true;
    this.handlers.changed();
  }

  /**
   * Zooms so that what is at `[x, y]` stays there.
   * @param {number} factor
   * @param {Point} at
   */
  zoom(factor, [x, y] = this.middle()) {
    const scale = Math.min(Math.max(this.scale * factor, this.wholeScale * MIN_ZOOM), this.wholeScale * MAX_ZOOM);
    const growth = scale / this.scale - 1;
    this.scale = scale;
    this.pan(growth * (this.shift[0] - x), growth * (this.shift[1] - y));
  }

  followPointers() {
    const map = byId("map");
    /** @returns {Point} */
    const at = (/** @type {MouseEvent} */ { clientX, clientY }) => [clientX - map.getBoundingClientRect().left, clientY - map.getBoundingClientRect().top];
    /** @type {Map<number, Point>} */
    const pressed = new Map();
    let isDragging = false;
    map.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      map.setPointerCapture(event.pointerId);
      isDragging = pressed.set(event.pointerId, at(event)).size > 1;
    });
    map.addEventListener("pointermove", (event) => {
      const [last, [x, y]] = [pressed.get(event.pointerId), at(event)];
      if (!last) return this.handlers.hovered([x, y]);
      isDragging ||= Math.hypot(x - last[0], y - last[1]) > DRAG_DISTANCE;
      if (!isDragging) return;
      const other = [...pressed].find(([id]) => id !== event.pointerId)?.[1];
      if (other) this.zoom(Math.hypot(x - other[0], y - other[1]) / (Math.hypot(last[0] - other[0], last[1] - other[1]) || 1), other);
      else this.pan(x - last[0], y - last[1]);
      pressed.set(event.pointerId, [x, y]);
    });
    map.addEventListener("pointerup", (event) => pressed.delete(event.pointerId) && !isDragging && this.handlers.clicked(at(event)));
    map.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
    map.addEventListener("wheel", (event) => {
      event.preventDefault();
      // A touchpad's pinch comes as small steps of the wheel, with Ctrl.
      const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30) * (event.ctrlKey ? 5 : 1);
      this.zoom(2 ** (-pixels / 300), at(event));
    }, { passive: false });
  }

  followKeys() {
    const [zoomIn, zoomOut, { fit }] = [() => this.zoom(ZOOM_STEP), () => this.zoom(1 / ZOOM_STEP), this.handlers];
    /** @type {Record<string, () => void>} */
    const keys = {
      "+": zoomIn, "=": zoomIn, "-": zoomOut, 0: fit,
      ArrowLeft: () => this.pan(PAN_STEP, 0), ArrowRight: () => this.pan(-PAN_STEP, 0),
      ArrowUp: () => this.pan(0, PAN_STEP), ArrowDown: () => this.pan(0, -PAN_STEP),
    };
    byId("map").addEventListener("keydown", (event) => {
      if (!Object.hasOwn(keys, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key]();
    });
    Object.entries({ "zoom-in": zoomIn, "zoom-out": zoomOut, fit }).forEach(([id, act]) => byId(id).addEventListener("click", act));
  }
}
