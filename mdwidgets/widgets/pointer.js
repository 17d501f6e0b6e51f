// Hover, zoom and pan for the bqplot figures of one panel. The kernel has the full data, so this
// only reports where the pointer is, in fractions of a figure's axes from their bottom left.
const HOW = "Drag a box to zoom in, then drag to pan. Ctrl or ⌘ with the wheel zooms too.";
const DRAG_PIXELS = 5;

function render({ model, el }) {
  const life = new AbortController();
  const on = (target, name, act, options) => target.addEventListener(name, act, { signal: life.signal, ...options });
  const make = (tag, className, parent) => parent.appendChild(Object.assign(document.createElement(tag), { className }));

  // One request of a kind is under way at a time. Later ones wait, merged into one.
  const busy = new Set(), waiting = new Map();
  const ask = (request, merge = (_, next) => next) => {
    const { kind } = request;
    if (busy.has(kind)) return waiting.set(kind, waiting.has(kind) ? merge(waiting.get(kind), request) : request);
    busy.add(kind);
    model.send(request);
  };
  const within = ([a, b], inner) => inner.map((f) => a + f * (b - a));
  const zoom = (figure, x, y) => ask({ kind: "zoom", figure, x, y }, (first, next) =>
    first.reset || next.reset || first.figure !== next.figure ? next : { ...next, x: within(first.x, next.x), y: within(first.y, next.y) });
  const about = (f, factor) => [f - f * factor, f + (1 - f) * factor];

  const button = (text, title, act) => {
    const made = Object.assign(make("button", "jupyter-button", el), { textContent: text, title });
    made.setAttribute("aria-label", title.split(".")[0]);
    on(made, "click", act);
    return made;
  };
  const reset = button("Reset", "Reset the zoom", () => ask({ kind: "zoom", reset: true }));
  button("+", `Zoom in. ${HOW}`, () => zoom(undefined, about(0.5, 0.5), about(0.5, 0.5)));
  const out = button("−", "Zoom out", () => zoom(undefined, about(0.5, 2), about(0.5, 2)));
  button("⤢", "Maximise. Esc goes back", () =>
    document.fullscreenElement ? document.exitFullscreen() : el.closest(".mdw").requestFullscreen());
  const showZoom = () => {
    out.disabled = !model.get("zoomed").some(Boolean);
    reset.style.display = out.disabled ? "none" : "";
  };
  model.on("change:zoomed", showZoom);
  showZoom();

  let parts, tip, dot, box, over = null, drag = null, dragged = false;
  const figures = () => [...parts.querySelectorAll(".bqplot")];
  const locate = (event) => {
    const element = event.target.closest?.(".bqplot");
    const area = element?.querySelector(".plotarea_background")?.getBoundingClientRect();
    if (!area) return null;
    const at = fractions(area, event);
    return at.every((f) => f >= 0 && f <= 1) ? { figure: figures().indexOf(element), area, at, element } : null;
  };
  const fractions = (area, event) => [(event.clientX - area.left) / area.width, (area.bottom - event.clientY) / area.height];
  const place = (element, area, [u, v]) => {
    const origin = el.getBoundingClientRect();
    element.style.left = `${area.left - origin.left + u * area.width}px`;
    element.style.top = `${area.bottom - origin.top - v * area.height}px`;
    element.hidden = false;
  };
  const hide = () => { over = null; tip.hidden = dot.hidden = true; };

  model.on("msg:custom", ({ kind, lines, at }) => {
    busy.delete(kind);
    if (kind === "hover" && over) {
      tip.textContent = (lines || []).join("\n");
      place(tip, over.area, over.at);
      tip.style.translate = `${over.at[0] > 0.5 ? "calc(-100% - 14px)" : "14px"} ${over.at[1] < 0.5 ? "calc(-100% - 10px)" : "10px"}`;
      tip.hidden = !tip.textContent;
      dot.hidden = true;
      if (at?.every((f) => f >= 0 && f <= 1)) place(dot, over.area, at);
    }
    const next = waiting.get(kind);
    if (waiting.delete(kind)) ask(next);
  });

  // A drag that keeps to one direction zooms along it alone.
  const spans = () => [0, 1].map((k) => {
    const pixels = Math.abs(drag.now[k] - drag.at[k]) * (k ? drag.area.height : drag.area.width);
    return pixels < 3 * DRAG_PIXELS ? [0, 1] : [drag.at[k], drag.now[k]].map((f) => Math.min(1, Math.max(0, f))).sort((a, b) => a - b);
  });
  const moved = (event) => {
    const now = fractions(drag.area, event), before = drag.now;
    dragged ||= Math.hypot((now[0] - drag.at[0]) * drag.area.width, (now[1] - drag.at[1]) * drag.area.height) > DRAG_PIXELS;
    if (!dragged) return;
    hide();
    drag.now = now;
    if (drag.pans) return zoom(drag.figure, ...[0, 1].map((k) => [before[k] - now[k], 1 + before[k] - now[k]]));
    const [x, y] = spans();
    place(box, drag.area, [x[0], y[1]]);
    box.style.width = `${(x[1] - x[0]) * drag.area.width}px`;
    box.style.height = `${(y[1] - y[0]) * drag.area.height}px`;
  };

  const measure = () => {
    const size = (element) => [element.clientWidth, element.clientHeight];
    const sizes = figures().map(size);
    if (parts.clientWidth && sizes.flat().every((side) => side > 40)) {
      ask({ kind: "size", whole: size(parts), figures: sizes, density: window.devicePixelRatio });
    }
  };
  const resizing = new ResizeObserver(() => (parts ? measure() : start()));
  // bqplot waits up to 400 ms before it follows a new margin or size, and meanwhile shows a wrong plot.
  const hurry = async (id) => {
    const figure = await model.widget_manager.get_model(id);
    for (const view of await Promise.all(Object.values(figure.views))) {
      for (const [slow, step] of [["debouncedRelayout", "relayout"], ["debouncedUpdateDecorators", "updateDecorators"]]) {
        let due = 0;
        view[slow] = () => {
          cancelAnimationFrame(due);
          due = requestAnimationFrame(() => view.el.isConnected && view[step]());
        };
      }
    }
  };
  let watched = [];
  const watch = () => {
    const present = figures();
    watched.filter((figure) => !present.includes(figure)).forEach((figure) => resizing.unobserve(figure));
    present.filter((figure) => !watched.includes(figure)).forEach((figure) => resizing.observe(figure));
    if (present.some((figure) => !watched.includes(figure))) model.get("figures").forEach(hurry);
    watched = present;
  };
  const arriving = new MutationObserver(watch);

  // The plots are this element's neighbours, which it can find only once it is on the page.
  const start = () => {
    parts = el.closest(".mdw-stage")?.querySelector(".mdw-parts");
    if (!parts) return requestAnimationFrame(() => el.isConnected && !parts && start());
    [tip, dot, box] = ["mdw-tip", "mdw-dot", "mdw-box"].map((name) => Object.assign(make("div", name, el), { hidden: true }));
    resizing.observe(parts);
    arriving.observe(parts, { childList: true, subtree: true });
    watch();
    on(parts, "pointermove", (event) => {
      const here = !event.buttons && locate(event);
      if (!here) return hide();
      over = here;
      here.element.classList.toggle("mdw-pans", Boolean(model.get("zoomed")[here.figure]));
      ask({ kind: "hover", figure: here.figure, at: here.at });
    });
    on(parts, "pointerleave", hide);
    on(parts, "pointerdown", (event) => {
      const here = event.button === 0 && !model.get("brushing") && locate(event);
      dragged = false;
      drag = here && { ...here, now: here.at, pans: model.get("zoomed")[here.figure] && !event.shiftKey };
    });
    on(parts, "dragstart", (event) => event.preventDefault());
    on(window, "pointermove", (event) => drag && moved(event));
    on(window, "pointercancel", () => { drag = null; box.hidden = true; });
    on(window, "pointerup", () => {
      if (drag && dragged && !drag.pans) zoom(drag.figure, ...spans());
      drag = null;
      box.hidden = true;
    });
    on(parts, "click", (event) => dragged && event.stopPropagation(), { capture: true });
    on(parts, "wheel", (event) => {
      const here = (event.ctrlKey || event.metaKey) && locate(event);  // a pinch arrives like this too
      hide();
      if (!here) return;
      event.preventDefault();
      const factor = Math.exp(Math.max(-0.4, Math.min(0.4, event.deltaY * (event.deltaMode ? 0.2 : 0.01))));
      zoom(here.figure, ...here.at.map((f) => about(f, factor)));
    }, { passive: false });
  };
  resizing.observe(el);

  return () => {
    life.abort();
    resizing.disconnect();
    arriving.disconnect();
  };
}

// Hands each widget its part of the messages of outbox.py, in order and before the page paints.
function initialize({ model }) {
  let queue = Promise.resolve();
  model.on("msg:custom", ({ kind, updates }, buffers) => {
    let used = 0;
    for (const [id, data, count] of kind === "updates" ? updates : []) {
      const message = { content: { data }, buffers: buffers.slice(used, (used += count)) };
      const deliver = (widget) => widget._handle_comm_msg(message);
      queue = queue.then(() => model.widget_manager.get_model(id)).then(deliver, () => "it was closed");
    }
  });
  model.send({ kind: "hello" });
}

export default { initialize, render };
