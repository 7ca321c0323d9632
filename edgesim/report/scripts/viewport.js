// Panning and zooming, by pointer, wheel, pinch, keys and buttons.

import { byId } from "./dom.js";

const BORDER = 36;
const MOST_ZOOM = 2000;
const ZOOM_STEP = 1.6;
const KEY_PAN = 60;
const PRESS_SLACK = 5;

/** `redraw` is called when the view has moved, and `press` with a point that was pressed. */
export function viewport(element, nodes, redraw, press) {
  const [wide, tall] = [nodes.x, nodes.y].map((axis) => axis.reduce((a, b) => Math.max(a, b)));
  const view = { zoom: 1, x: wide / 2, y: tall / 2, width: 0, height: 0, scale: 1 };

  view.measure = () => {
    view.width = Math.max(element.parentNode.clientWidth, 240);
    const wanted = (view.width - 2 * BORDER) * (tall / (wide || 1)) + 2 * BORDER;
    view.height = Math.round(Math.min(Math.max(wanted, 280), 520, 1.2 * view.width));
    const fits = [(view.width - 2 * BORDER) / wide, (view.height - 2 * BORDER) / tall];
    view.scale = view.zoom * Math.min(...fits, 1e4);
    element.setAttribute("viewBox", `0 0 ${view.width} ${view.height}`);
    element.classList.toggle("zoomed", view.zoom > 1);
  };
  view.place = (node) => [
    view.width / 2 + (nodes.x[node] - view.x) * view.scale,
    view.height / 2 - (nodes.y[node] - view.y) * view.scale,
  ];
  view.shows = ([x, y]) => x >= 0 && x <= view.width && y >= 0 && y <= view.height;
  view.bringIntoView = (node) => {
    if (!view.shows(view.place(node))) [view.x, view.y] = [nodes.x[node], nodes.y[node]];
  };

  let isDue = false;
  const pan = (right, down) => {
    view.x = Math.min(Math.max(view.x - right / view.scale, 0), wide);
    view.y = Math.min(Math.max(view.y + down / view.scale, 0), tall);
    if (isDue) return;
    isDue = true;
    requestAnimationFrame(() => {
      isDue = false;
      redraw();
    });
  };
  const zoom = (factor, [x, y] = [view.width / 2, view.height / 2]) => {
    const growth = Math.min(Math.max(view.zoom * factor, 1), MOST_ZOOM) / view.zoom;
    view.zoom *= growth;
    view.scale *= growth;
    pan((1 - growth) * (x - view.width / 2), (1 - growth) * (y - view.height / 2));
  };
  const whole = () => {
    Object.assign(view, { zoom: 1, x: wide / 2, y: tall / 2 });
    redraw();
  };

  const keys = {
    ArrowLeft: () => pan(KEY_PAN, 0),
    ArrowRight: () => pan(-KEY_PAN, 0),
    ArrowUp: () => pan(0, KEY_PAN),
    ArrowDown: () => pan(0, -KEY_PAN),
    "+": () => zoom(ZOOM_STEP),
    "=": () => zoom(ZOOM_STEP),
    "-": () => zoom(1 / ZOOM_STEP),
    0: whole,
  };
  element.addEventListener("keydown", (event) => {
    if (!(event.key in keys) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });
  byId("zoom-in").addEventListener("click", keys["+"]);
  byId("zoom-out").addEventListener("click", keys["-"]);
  byId("zoom-whole").addEventListener("click", whole);
  followPointers(element, view, { pan, zoom, press });
  return view;
}

function followPointers(element, view, { pan, zoom, press }) {
  const pointers = new Map();
  let travelled = 0;
  const pointOf = (event) => {
    const box = element.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top].map(
      (v) => (v * view.width) / box.width,
    );
  };
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

  element.addEventListener("pointerdown", (event) => {
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, pointOf(event));
    element.setPointerCapture(event.pointerId);
  });
  element.addEventListener("pointermove", (event) => {
    const [before, now] = [pointers.get(event.pointerId), pointOf(event)];
    if (!before) return;
    const other = [...pointers.values()].find((point) => point !== before);
    pointers.set(event.pointerId, now);
    travelled += apart(before, now);
    if (other) zoom(apart(now, other) / (apart(before, other) || 1), other);
    else if (travelled > PRESS_SLACK) pan(now[0] - before[0], now[1] - before[1]);
  });
  element.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelled <= PRESS_SLACK) press(pointOf(event));
  });
  element.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  // Until the map has been pressed, the wheel scrolls the page.
  element.addEventListener("wheel", (event) => {
    if (!(event.ctrlKey || document.activeElement === element)) return;
    event.preventDefault();
    zoom(ZOOM_STEP ** -Math.sign(event.deltaY), pointOf(event));
  });
}
