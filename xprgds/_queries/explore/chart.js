// A mean with its band. It is drawn at its real width, so that its text keeps its size.

/** The stretches of points that have values. */
function stretches(values) {
  const found = [];
  values.forEach((value, t) => {
    if (value === null) return;
    if (t === 0 || values[t - 1] === null) found.push([]);
    found.at(-1).push(t);
  });
  return found;
}

const points = (steps, values, x, y) =>
  steps.map((t) => `${x(t).toFixed(3)},${y(values[t]).toFixed(3)}`).join(" ");
// With its round cap, "h0" shows a stretch of one point.
const line = (values, x, y) =>
  stretches(values).map((steps) => `M${points(steps, values, x, y)}h0`).join("");

function sparkline(mean) {
  const most = largest(mean);
  const d = line(mean, (t) => t / Math.max(1, mean.length - 1), (value) => 1 - value / most);
  const box = { viewBox: "0 -0.05 1 1.1", preserveAspectRatio: "none", "aria-hidden": true };
  return make("svg", box, make("path", { class: "mean", d }));
}

/** The least of 1, 2, 5, 10, 20, … times a power of ten that is at least x. */
function roundStep(x) {
  const unit = 10 ** Math.floor(Math.log10(x));
  return unit * [1, 2, 5, 10].find((n) => n * unit >= x * (1 - 1e-9));
}

/** The points to label: round numbers if they are whole numbers, such as years. */
function ticksOf(labels, room) {
  const all = labels.map((_, t) => t);
  const every = Math.max(1, Math.ceil((labels.length - 1) / room));
  const years = labels.every((label, t) => Number(label) === Number(labels[0]) + t);
  return all.filter((t) => (years ? labels[t] % roundStep(every) : t % every) === 0);
}

const drawings = new WeakMap();
const resizing = new ResizeObserver((changes) =>
  requestAnimationFrame(() => changes.forEach(({ target }) => drawings.get(target)())));

/** Call once the charts in an element are on the page. */
function drawCharts(parent) {
  resizing.disconnect();
  for (const frame of parent.querySelectorAll(".chart")) {
    drawings.get(frame)();
    resizing.observe(frame);
  }
}

/** `axis` has the points' labels. The marker starts at the point `at`. */
function chart(name, axis, [mean, low, high], { others = [], episodes = [], at = 0, height = 190 }) {
  const { labels, unobserved = [], stepsPerPoint = 1 } = axis;
  const last = mean.length - 1;
  const most = largest([mean, high, ...others].flat());
  const step = roundStep(most / (height > 150 ? 5 : 3));
  const levels = Array.from({ length: Math.floor(most / step) + 1 }, (_, i) => i * step);
  const [left, top, bottom] = [14 + 8 * largest(levels.map((v) => digits(v).length)), 8, height - 22];
  let width = 0;
  const x = (t) => left + ((width - 8 - left) * t) / Math.max(1, last);
  const y = (value) => bottom - ((bottom - top) * value) / most;
  const marker = make("g", { class: "marker" });
  const readout = make("p", { class: "readout" });

  function mark(t) {
    if (t === undefined) return;
    at = t;
    const when = stepsPerPoint > 1 ? `${stepsPerPoint} steps from ${labels[t]}` : labels[t];
    const value = mean[t] === null ? "" : `: ${digits(mean[t])} (${digits(low[t])} to ${digits(high[t])})`;
    const guess = unobserved.includes(t) ? `. Not observed${value && ", so this is the model's guess"}.` : "";
    readout.textContent = when + value + guess;
    frame.setAttribute("aria-valuenow", t);
    frame.setAttribute("aria-valuetext", readout.textContent);
    marker.replaceChildren(make("line", { x1: x(t), x2: x(t), y1: top, y2: bottom }));
    if (value) marker.append(make("circle", { cx: x(t), cy: y(mean[t]), r: 3.5 }));
  }

  function point(event) {
    const share = (event.clientX - frame.getBoundingClientRect().left - left) / (x(last) - left || 1);
    mark(Math.max(0, Math.min(last, Math.round(share * last))));
  }

  function draw() {
    if (width === frame.clientWidth) return;
    width = frame.clientWidth;
    const long = 7.5 * largest(labels.map((label) => label.length));
    const half = Math.max(1, (x(1) - x(0)) / 2);
    const band = stretches(mean).map(
      (steps) => `M${points(steps, low, x, y)} ${points([...steps].reverse(), high, x, y)}Z`);
    const shade = ([start, end]) => {
      const [from, to] = [Math.max(left, x(start) - half), Math.min(width - 8, x(end) + half)];
      return make("rect", { x: from, width: Math.max(0, to - from), y: top, height: bottom - top });
    };
    const tick = (t) => {
      const middle = Math.max(long / 2, Math.min(width - long / 2, x(t)));
      return make("text", { x: middle, y: height - 5, "text-anchor": "middle" }, labels[t]);
    };
    frame.replaceChildren(make("svg", { width, height, "aria-hidden": true },
      make("g", { class: "unobserved" }, unobserved.map((t) => shade([t, t]))),
      make("g", { class: "episode" }, episodes.map(shade)),
      levels.flatMap((level) => [
        make("line", { class: "rule", x1: left, x2: width - 8, y1: y(level), y2: y(level) }),
        make("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, digits(level)),
      ]),
      ticksOf(labels, Math.max(1, Math.floor((width - left) / (1.5 * long + 6)))).map(tick),
      make("path", { class: "band", d: band.join("") }),
      others.map((other) => make("path", { class: "other", d: line(other, x, y) })),
      make("path", { class: "mean", d: line(mean, x, y) }),
      marker));
    mark(at);
  }

  const frame = make("div", {
    class: "chart", tabindex: 0, role: "slider", "aria-label": name, "aria-valuemin": 0,
    "aria-valuemax": last, pointerdown: point, pointermove: point,
    keydown: (event) => mark(stepFor(event, at, last)),
  });
  drawings.set(frame, draw);
  return [frame, readout];
}
