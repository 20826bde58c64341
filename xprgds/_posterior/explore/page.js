"use strict";
// Labels come from the user's data, so they only ever enter the page as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
const state = { chosen: null, by: "weight", query: "" };

function make(tag, attributes = {}, ...children) {
  const drawn = ["svg", "path", "rect", "line", "text"].includes(tag);
  const element = drawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const digits = (x) => x.toLocaleString("en", { maximumSignificantDigits: x < 1 ? 2 : 3 });
const percent = (share) => (share < 0.001 ? "under 0.1%" : (100 * share).toFixed(1) + "%");
const largest = (values) => values.reduce((a, b) => Math.max(a, b ?? 0), 1e-9);

const searchable = data.modes.map((mode) => mode.labels.map(folded));
const components = data.components.map((component, number) => {
  const mean = component.course[0];
  const known = mean.filter((x) => x !== null);
  const change = known.slice(1).reduce((sum, x, t) => sum + Math.abs(x - known[t]), 0);
  return {
    ...component,
    number,
    peak: Math.max(0, mean.indexOf(largest(mean))),
    burstiness: change / known.reduce((a, b) => a + b, 1e-9),
  };
});

// The list

const ORDERS = {
  share: (c) => -c.share,
  peak: (c) => c.peak,
  burstiness: (c) => -c.burstiness,
  match: (c) => -c.match,
  number: (c) => c.number,
};

/** The component's label that suits the query best: a whole one, and then the heaviest. */
function hit(component) {
  let best = null;
  component.modes.forEach(({ searched: [positions, weights] }, m) => {
    positions.forEach((position, i) => {
      if (!searchable[m][position].includes(state.query)) return;
      const score = weights[i] + (searchable[m][position] === state.query ? 1 : 0);
      const note = `${data.modes[m].labels[position]}: weight ${digits(weights[i])}`;
      if (!best || score > best.score) best = { score, note };
    });
  });
  return best ?? (folded(component.caption).includes(state.query) ? { score: 2 } : null);
}

function facts(component) {
  const match = component.match === null ? "" : `, match ${component.match.toFixed(2)}`;
  return `${percent(component.share)} of ${data.whole}${match}`;
}

function item(component, found) {
  const mean = component.course[0];
  const path = line(mean, (t) => t / Math.max(1, mean.length - 1), (y) => 1 - y / largest(mean));
  return make(
    "button",
    {
      class: component.used ? "item" : "item unused",
      title: component.caption,
      "data-number": component.number,
      click: () => choose(component),
    },
    make("span", { class: "caption" }, component.caption),
    make("span", { class: "quiet" }, found?.note ?? facts(component)),
    make("svg", { viewBox: "0 -0.05 1 1.1", preserveAspectRatio: "none" },
      make("path", { class: "mean", d: path })),
  );
}

function drawList() {
  const sort = document.getElementById("sort").value;
  const order = ORDERS[sort];
  const rows = components
    .map((component) => ({ component, found: state.query ? hit(component) : null }))
    .filter(({ found }) => found || !state.query);
  // A search in the usual order puts first the components in which the label weighs most.
  const key = ({ component, found }) => (found && sort === "share" ? -found.score : order(component));
  const spare = ({ component }) => Number(!component.used && sort !== "number");
  rows.sort((a, b) => spare(a) - spare(b) || key(a) - key(b));
  document.getElementById("list").replaceChildren(...rows.map((x) => item(x.component, x.found)));
  const used = components.filter((c) => c.used).length;
  document.getElementById("status").textContent = state.query
    ? `${rows.length} of ${components.length} components have it among their leading labels.`
    : `${data.model}, ${data.chain}: ${used} of ${components.length} components in use.`;
  const listed = rows.map((row) => row.component);
  choose(listed.includes(state.chosen) && !state.query ? state.chosen : (listed[0] ?? state.chosen));
}

// One component

/** The stretches of steps that have values. */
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
const line = (values, x, y) =>
  stretches(values).map((steps) => "M" + points(steps, values, x, y)).join("");

function course(component) {
  const [mean, low, high] = component.course;
  const [left, right, top, bottom, last] = [52, 630, 8, 170, mean.length - 1];
  const most = largest([mean, high, ...component.others.map((other) => other.mean)].flat());
  const x = (t) => left + ((right - left) * t) / Math.max(1, last);
  const y = (value) => bottom - ((bottom - top) * value) / most;
  const band = stretches(mean).map(
    (steps) => `M${points(steps, low, x, y)} ${points([...steps].reverse(), high, x, y)}Z`,
  );
  const unit = 10 ** Math.floor(Math.log10(most));
  const step = unit * (most / unit >= 5 ? 2 : most / unit >= 2 ? 1 : 0.5);
  const levels = Array.from({ length: Math.floor(most / step) + 1 }, (_, i) => i * step);
  const places = largest(data.time.labels.map((label) => label.length)) > 12 ? [0, 2, 4] : [0, 1, 2, 3, 4];
  const ticks = [...new Set(places.map((i) => Math.round((i * last) / 4)))];
  const anchor = (t) => (t === 0 ? "start" : t === last ? "end" : "middle");
  const pooled = data.time.pooled > 1 ? `, averaged over ${data.time.pooled} steps` : "";
  const others = component.others.length ? " Dashed: other chains." : "";
  const legend = `Expected count by ${data.time.name}${pooled}, with a 90% band.${others}`;
  const readout = make("p", { class: "quiet" }, legend);
  const point = (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    const t = Math.round(((((event.clientX - box.left) / box.width) * 640 - left) / (right - left)) * last);
    if (mean[t] === undefined || mean[t] === null) return;
    const interval = `${digits(low[t])} to ${digits(high[t])}`;
    readout.textContent = `${data.time.labels[t]}: ${digits(mean[t])} (${interval})`;
  };
  const picture = make(
    "svg",
    {
      class: "course", viewBox: "0 0 640 190", role: "img", "aria-label": legend,
      mousemove: point, mouseleave: () => (readout.textContent = legend),
    },
    ...levels.flatMap((level) => [
      make("line", { class: "rule", x1: left, x2: right, y1: y(level), y2: y(level) }),
      make("text", { x: left - 5, y: y(level) + 4, "text-anchor": "end" }, digits(level)),
    ]),
    ...ticks.map((t) => make("text", { x: x(t), y: 186, "text-anchor": anchor(t) }, data.time.labels[t])),
    make("path", { class: "band", d: band.join("") }),
    ...component.others.map((other) => make("path", { class: "other", d: line(other.mean, x, y) })),
    make("path", { class: "mean", d: line(mean, x, y) }),
  );
  return [picture, readout];
}

function bars(own, m) {
  const [positions, mean, low, high] = own[state.by];
  const box = `0 0 ${largest([...mean, ...high])} 1`;
  const rows = positions.map((position, i) =>
    make(
      "div",
      {
        class: state.query && searchable[m][position].includes(state.query) ? "bar found" : "bar",
        title: `90% interval: ${digits(low[i])} to ${digits(high[i])}`,
      },
      make("span", { class: "label" }, data.modes[m].labels[position]),
      make("svg", { viewBox: box, preserveAspectRatio: "none" },
        make("rect", { width: mean[i], height: 1 }),
        make("line", { x1: low[i], x2: high[i], y1: 0.5, y2: 0.5 })),
      make("span", { class: "value" }, digits(mean[i])),
    ),
  );
  return make("section", {}, make("h2", {}, data.modes[m].name), ...rows);
}

function rankings(component) {
  const options = ["weight", "lift"].filter((by) => by in component.modes[0]);
  const change = (event) => {
    state.by = event.target.value;
    choose(component);
    document.getElementById("by").focus();
  };
  const select = make("select", { id: "by", change }, ...options.map((by) => make("option", {}, by)));
  select.value = state.by;
  return make("p", {}, make("label", {}, "Labels by ", select));
}

function flows(title, rows) {
  const link = ([k, counts]) =>
    make("p", {},
      make("button", { class: "link", click: () => choose(components[k]) }, components[k].caption),
      make("span", { class: "quiet" }, ` (${digits(counts)} counts)`));
  return rows.length ? [make("section", {}, make("h2", {}, title), ...rows.map(link))] : [];
}

function agreement(component) {
  const rows = component.others.map((other) =>
    make("p", {}, `Chain ${other.chain} matches at ${other.match.toFixed(2)} with ${other.caption}`));
  const verdict = component.match === null
    ? "There is no other chain to confirm it."
    : component.trusted
      ? "Every chain finds this component."
      : "Independent chains do not confirm this component, so take care in reading it.";
  return make("section", { id: "agreement" },
    make("h2", {}, "Agreement between chains"), ...rows, make("p", { class: "quiet" }, verdict));
}

function choose(component) {
  state.chosen = component;
  for (const button of document.querySelectorAll(".item")) {
    button.setAttribute("aria-current", Number(button.dataset.number) === component.number);
  }
  document.getElementById("detail").replaceChildren(
    make("h1", {}, component.caption),
    make("p", { class: "quiet" }, `${facts(component)}, peak at ${data.time.labels[component.peak]}`),
    ...course(component),
    rankings(component),
    make("div", { class: "columns" }, ...component.modes.map(bars)),
    agreement(component),
    make("div", { class: "columns" },
      ...flows("Fed by", component.flows.from), ...flows("Feeds", component.flows.to)),
  );
}

document.getElementById("sort").addEventListener("change", drawList);
document.getElementById("search").addEventListener("input", (event) => {
  state.query = folded(event.target.value.trim());
  drawList();
});
document.getElementById("list").addEventListener("keydown", (event) => {
  const next = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
  if (!event.target[next]) return;
  event.preventDefault();
  event.target[next].focus();
  event.target[next].click();
});
drawList();
