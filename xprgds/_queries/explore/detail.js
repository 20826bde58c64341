// One component. `go` changes the view.

const MEANINGS = {
  weight: "A label's weight is its part of this component. The weights of a dimension add up to 1.",
  lift: "A label's lift is how many times as common it is in this component as in all the counts.",
  match:
    "The fit was run as several chains. The match, from 0 to 1, is how closely the others find " +
    "this component too: over time, in its labels and in its size. It is the worst of these.",
  flows:
    "A flow is the counts that one component owes to another's level a step before. It shows what " +
    "tends to follow what, and not a cause.",
};

const part = (id, title, ...content) => make("section", { id }, make("h2", {}, title), content.flat());
const columns = (...content) => make("div", { class: "columns" }, content.flat());
const column = (title, ...content) => make("div", {}, make("h3", {}, title), content.flat());

function course(component) {
  const { name, stepsPerPoint, unobserved } = data.time;
  const legend = [
    `Expected counts by ${name}${stepsPerPoint > 1 ? `, averaged over ${stepsPerPoint} steps` : ""}`,
    ", with a 90% band.",
    component.others.length ? " Dashed: the chains listed under Match." : "",
    unobserved.length ? " Grey: not observed." : "",
    " Point, tap or use the arrow keys to read a value.",
  ];
  const options = { others: component.others.map((other) => other.mean), at: component.peak };
  return make("section", { id: "course" },
    chart(`Expected counts by ${name}`, data.time, component.course, options), quiet(...legend));
}

function bars(own, m, by, hits) {
  const [positions, mean, low, high] = own[by];
  const box = { viewBox: `0 0 ${largest([...mean, ...high])} 1`, preserveAspectRatio: "none" };
  const rows = positions.map((position, i) => {
    const label = data.modes[m].labels[position];
    const found = hits.some((hit) => hit.label === label);
    return make("div", { class: "bar", title: `90% interval: ${digits(low[i])} to ${digits(high[i])}` },
      make("span", { class: found ? "label found" : "label" }, label),
      make("svg", { ...box, "aria-hidden": true },
        make("rect", { width: mean[i], height: 1 }),
        make("line", { x1: low[i], x2: high[i], y1: 0.5, y2: 0.5 })),
      make("span", { class: "value" }, digits(mean[i])));
  });
  return column(data.modes[m].name, rows);
}

function leadingLabels(component, wanted, hits, go) {
  const options = ["weight", "lift"].filter((by) => by in component.modes[0]);
  const by = options.includes(wanted) ? wanted : "weight";
  const select = make("select", { id: "by", change: () => go({ by: select.value }) },
    options.map((each) => make("option", {}, each)));
  select.value = by;
  return part("labels", make("label", {}, "Leading labels, by ", select),
    options.map((each) => quiet(MEANINGS[each])),
    columns(component.modes.map((own, m) => bars(own, m, by, hits))),
    quiet("The thin lines are 90% intervals."));
}

function seasons(component) {
  const each = data.seasons.map((axis, i) =>
    column(axis.name, chart(`Season: ${axis.name}`, axis, component.seasons[i], { height: 120 })));
  return each.length && part("seasons", "Seasons",
    quiet("A season multiplies the component's counts. 1 is its usual level."), columns(each));
}

function covariates(component) {
  const rows = component.multipliers.map(([what, x, low, high]) =>
    make("p", {}, `${what}: × ${digits(x)} (${digits(low)} to ${digits(high)})`));
  return rows.length && part("covariates", "Covariates",
    quiet("What multiplies the component's counts most, with 90% intervals."), rows);
}

function flows(component, go) {
  const link = ([k, counts]) =>
    make("p", {},
      button(data.components[k].caption, () => go({ component: data.components[k].id }, "follow")),
      make("span", { class: "quiet" }, ` ${digits(counts)} counts`));
  const sides = [["Flows from", component.flows.from], ["Flows to", component.flows.to]]
    .filter(([, rows]) => rows.length)
    .map(([title, rows]) => column(title, rows.map(link)));
  return sides.length && part("flows", "Flows", quiet(MEANINGS.flows), columns(sides));
}

function linkBox(address) {
  const attributes = { id: "address", readonly: "", "aria-label": "Link to this view", value: address };
  return part("link", "Link to this view",
    make("input", { ...attributes, focus: (event) => event.target.select() }),
    quiet("Whoever has another copy of this file can paste the link into its search box."));
}

/** `address` is null where the page has none of its own. */
function detail(component, { by, hits, address, go }) {
  const top = [
    make("h1", { tabindex: -1 }, component.caption),
    make("p", { id: "facts" }, Object.values(component.facts).join(" · ")),
    make("p", { id: "verdict", class: component.trusted ? "" : "warning" }, component.verdict),
    component.anchor && make("p", { id: "anchor" }, component.anchor),
    hits.length && make("p", { id: "hits" }, "Found: ",
      between(hits.map((hit) => make("span", { class: "found" }, hitInWords(hit))), ", ")),
  ];
  if (!component.used) return top.filter(Boolean);
  const notes = [...component.others.map((other) => other.note), component.pooled].filter(Boolean);
  return [
    ...top,
    course(component),
    leadingLabels(component, by, hits, go),
    seasons(component),
    covariates(component),
    part("match", "Match", quiet(MEANINGS.match), notes.map((note) => make("p", {}, note))),
    flows(component, go),
    part("words", "What is this?",
      quiet("A component is a group of labels that rise and fall together. Its share is its part " +
        "of all the counts, and its peak is the observed step at which it has the most. Its " +
        "burstiness is its mean change from step to step, over its mean level.")),
    address && linkBox(address),
  ].filter(Boolean);
}
