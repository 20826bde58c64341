// One component. `go` changes the view.

const MEANINGS = {
  weight: "A label's weight is its part of this component. The weights of a dimension add up to 1.",
  lift: "A label's lift is how many times as common it is in this component as in all the counts.",
  match:
    "The fit was run as several chains. The match, from 0 to 1, is how closely the others find " +
    "this component too: over time, in its labels and in its size. It is the worst of these.",
  flows:
    "A flow is the counts that one component owes to another's level a step before. It shows what " +
    "tends to follow what, and not a cause. It holds if every chain finds it, beyond chance.",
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
    component.episodes.length ? " Yellow: an episode, far above the usual level." : "",
    unobserved.length ? " Grey: not observed." : "",
    " Point, tap or use the arrow keys to read a value.",
  ];
  const others = component.others.map((other) => other.mean);
  const options = { others, at: component.peak, episodes: component.episodes };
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

function flows({ flows }) {
  const row = (side) => ([k, counts]) =>
    make("p", {},
      link({ component: data.components[k].id }, "follow", { id: `${side}-${k}` }, data.components[k].caption),
      make("span", { class: "quiet" }, ` ${digits(counts)} counts`));
  if (!flows) return null;
  const sides = ["from", "to"].filter((side) => flows[side].length)
    .map((side) => column(`Flows ${side}`, flows[side].map(row(side))));
  return part("flows", "Flows", quiet(MEANINGS.flows),
    sides.length ? columns(sides) : make("p", {}, "No flow to or from this component holds."));
}

function documents({ documents }) {
  const rows = documents.map(([name, share, counts]) =>
    make("p", {}, name, make("span", { class: "quiet" }, ` ${share} of its ${digits(counts)} counts`)));
  return rows.length && part("documents", "Best documents", rows);
}

function periods({ periods }) {
  const rows = periods.map(([span, labels]) => make("p", {}, make("b", {}, `${span}: `), labels.join(", ")));
  return rows.length && part("periods", "Labels by period",
    quiet("The labels that set each period apart, within this component."), rows);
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
    make("h1", { id: "title", tabindex: -1 }, component.caption),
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
    documents(component),
    periods(component),
    seasons(component),
    covariates(component),
    part("match", "Match", quiet(MEANINGS.match), notes.map((note) => make("p", {}, note))),
    flows(component),
    part("words", "What is this?",
      quiet("A component is a group of labels that rise and fall together. Its share is its part " +
        "of all the counts, and its peak is the observed step at which it has the most. Its " +
        "burstiness is its mean change from step to step, over its mean level.")),
    address && linkBox(address),
  ].filter(Boolean);
}
