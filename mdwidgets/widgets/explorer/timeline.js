// Draws the Explorer's timeline, and reports the span under the pointer as fractions of it.
function render({ model, el }) {
  const make = (tag, className, parent, textContent = "") =>
    parent.appendChild(Object.assign(document.createElement(tag), { className, textContent }));
  const percent = (fraction) => `${100 * fraction}%`;
  const spread = (element, [from, to]) => Object.assign(element.style, { left: percent(from), width: percent(to - from) });
  const bar = make("div", "mdw-track", el), marks = make("div", "", bar), runs = make("div", "", bar);
  const dragging = make("i", "mdw-span", bar), tip = make("div", "mdw-tip", bar), legend = make("div", "mdw-legend", el);
  dragging.hidden = tip.hidden = true;

  const drawings = {
    picture: (picture) => { bar.style.backgroundImage = `url(${picture})`; },
    marks: (spans) => {
      marks.replaceChildren();
      spans.forEach((span) => spread(make("i", "mdw-span", marks), span));
    },
    runs: (starts) => {
      runs.replaceChildren();
      starts.forEach((start, k) => {
        const span = [start, starts[k + 1] ?? 1], run = make("div", "mdw-run", runs);
        spread(run, span);
        if (starts.length > 1 && span[1] - span[0] > 0.06) make("span", "", run, `run ${k + 1}`);
      });
    },
    legend: (entries) => {
      legend.replaceChildren();
      if (!entries.length) make("span", "mdw-open", legend, "Open Clusters to see states here");
      for (const [name, color] of entries.slice(0, 8)) {
        const key = make("span", "mdw-key", legend);
        make("span", "", key, "■ ").style.color = color;
        key.append(name);
      }
    },
  };
  for (const [name, draw] of Object.entries(drawings)) {
    model.on(`change:${name}`, () => draw(model.get(name)));
    draw(model.get(name));
  }

  let start = null, asking = false, waiting = null, inside = false;
  const at = (event) => {
    const { left, width } = bar.getBoundingClientRect();
    return Math.min(1, Math.max(0, (event.clientX - left) / width));
  };
  const span = (event) => {
    const moved = start !== null && Math.abs(at(event) - start) * bar.clientWidth > 3;
    return [moved ? start : at(event), at(event)].sort((a, b) => a - b);
  };
  const ask = (request) => {
    if (asking && !request.select) return void (waiting = request);
    asking = true;
    model.send(request);
  };
  model.on("msg:custom", ({ words }) => {
    const next = waiting;
    [asking, waiting, tip.textContent, tip.hidden] = [false, null, words, !inside || !words];
    if (next) ask(next);
  });
  bar.onpointerdown = (event) => {
    if (event.button === 0) {
      start = at(event);
      bar.setPointerCapture(event.pointerId);
    }
  };
  bar.onpointermove = (event) => {
    inside = true;
    dragging.hidden = start === null;
    spread(dragging, span(event));
    Object.assign(tip.style, { left: percent(at(event)), translate: `${percent(-at(event))} calc(-100% - 6px)` });
    ask({ span: span(event), select: false });
  };
  bar.onpointerup = (event) => {
    if (start !== null) ask({ span: span(event), select: true });
    [start, dragging.hidden] = [null, true];
  };
  bar.onpointerleave = bar.onpointercancel = () => {
    [start, inside, tip.hidden, dragging.hidden] = [null, false, true, true];
  };
}

export default { render };
