// The view, its address, and the list. All that is on show follows from `view`.

const EMPTY = { component: "", search: "", sort: "", by: "" };
const BY_HITS = "best hit";
let view = EMPTY;
let shown = { rows: [], chosen: undefined, list: undefined };
let lastMove = "";
let lastOpen = ""; // which stays open when a search is cleared, even one that found nothing

function viewIn(address) {
  const given = new URLSearchParams(address.slice(address.indexOf("#") + 1 || address.length));
  return Object.fromEntries(Object.keys(EMPTY).map((key) => [key, given.get(key) ?? ""]));
}

const hashOf = (view) => `#${new URLSearchParams(Object.entries(view).filter(([, x]) => x))}`;

/** A flow may lead to a component that the search does not list. */
function viewAfter(change, move) {
  const next = { ...view, ...change };
  const isListed = shown.rows.some((k) => data.components[k].id === next.component);
  return move === "follow" && !isListed ? { ...next, search: "" } : next;
}

/** Safari refuses a page that changes its address very often. */
function record(how, state, hash) {
  try { if (hasAddress) history[how](state, "", hash); } catch {}
}

/** Keeps where the reader is with this step of the history, for Back and for a reload. */
function notePlace() {
  const scrolls = ["list", "detail"].map((id) => byId(id).scrollTop);
  record("replaceState", { scrolls, focus: document.activeElement.id, reading: isReading() });
}

const isReading = () => document.body.classList.contains("reading");

/** A run of keystrokes, of one kind of `move`, is one step of the browser's history. */
function go(change, move = "") {
  const before = hashOf(view);
  notePlace();
  view = viewAfter(change, move);
  if (["open", "follow"].includes(move)) document.body.classList.add("reading");
  draw("by" in change && !("component" in change));
  const hidesList = move === "open" && !byId("list").clientHeight;
  if (move === "follow" || hidesList) byId("title").focus({ preventScroll: true });
  else if (move === "open") byId("list").focus({ preventScroll: true });
  const again = move === lastMove && ["type", "step"].includes(move);
  if (hashOf(view) !== before || hidesList) record(again ? "replaceState" : "pushState", null, hashOf(view));
  notePlace();
  lastMove = move;
}

function row(k, sort, hits) {
  const { id, caption, used, trusted, facts, course } = data.components[k];
  const key = facts[sort] ?? (hits ? null : facts.share);
  const second = hits ? hits.map(hitInWords).join(", ") : facts[key === facts.share ? "match" : "share"];
  const doubt = hits && facts.match && !trusted && "not trusted";
  const note = [key, doubt, second === key ? null : second].filter(Boolean).join(" · ");
  const attributes = { id: `row-${k}`, role: "option", "data-number": k, title: `${caption}\n${note}` };
  return link({ component: id }, "open", { ...attributes, tabindex: -1, class: used ? "item" : "item unused" },
    make("span", { class: "caption" }, caption),
    make("span", { class: "quiet" }, note),
    used && sparkline(course[0]));
}

function status(found) {
  if (!found) return [`${data.title}. ${data.about}`];
  const { words, hits, unknown, partial } = found;
  const offers = unknown.flatMap((word) => {
    const swap = (other) => words.map((each) => (each === word ? other : each)).join(" ");
    const near = nearSpellings(word).map((other) =>
      button(other, () => go({ search: swap(other), component: "" })));
    return [`No label here has “${word}”. `, ...(near.length ? ["Try ", ...between(near, ", "), ". "] : [])];
  });
  const what = partial ? "some of these words; none has all" : unknown.length ? "the rest" : "it";
  const count = hits.size === 1 ? "1 component has" : `${hits.size} components have`;
  return [...offers, hits.size ? `${count} ${what}.` : ""];
}

function drawList(found) {
  const sorts = [...(found ? [BY_HITS] : []), ...Object.keys(data.orders)];
  const sort = sorts.includes(view.sort) ? view.sort : sorts[0];
  const order = sort === BY_HITS ? [...found.hits.keys()] : data.orders[sort];
  shown.rows = order.filter((k) => !found || found.hits.has(k));
  byId("sort").replaceChildren(...sorts.map((name) => make("option", {}, name)));
  byId("sort").value = sort;
  byId("status").replaceChildren(...status(found));
  byId("list").replaceChildren(...shown.rows.map((k) => row(k, sort, found?.hits.get(k))));
}

/** Not by `scrollIntoView`, which would also scroll a notebook around the page. */
function select(k) {
  const list = byId("list");
  for (const item of list.children) item.setAttribute("aria-selected", item.id === `row-${k}`);
  const item = byId(`row-${k}`);
  if (!item) return list.removeAttribute("aria-activedescendant");
  list.setAttribute("aria-activedescendant", item.id);
  const least = item.offsetTop + item.offsetHeight - list.clientHeight;
  list.scrollTop = Math.min(item.offsetTop, Math.max(list.scrollTop, least));
}

function draw(keepPlace = false) {
  const list = JSON.stringify([view.search, view.sort, view.by]);
  if (list !== shown.list) {
    shown = { list, found: view.search.trim() ? search(view.search) : null };
    drawList(shown.found);
  }
  if (byId("search").value !== view.search) byId("search").value = view.search;
  const asked = data.components.findIndex((component) => component.id === view.component);
  const k = (shown.chosen = view.component ? asked : (shown.rows[0] ?? -1));
  const [component, main] = [data.components[k], byId("detail")];
  const place = keepPlace ? main.scrollTop : 0;
  if (component) {
    view = { ...view, component: (lastOpen = component.id) };
    const address = hasAddress ? location.href.split("#")[0] + hashOf(view) : null;
    const hits = shown.found?.hits.get(k) ?? [];
    main.replaceChildren(...detail(component, { by: view.by, hits, address, go }));
  } else {
    const why = view.component
      ? `This page has no component “${view.component}”. The link may be for another fit.`
      : "The search covers the commonest labels, and each component's leading ones.";
    main.replaceChildren(make("h1", { id: "title", tabindex: -1 }, "Nothing found"), make("p", {}, why),
      button("Show all components", () => go(EMPTY)));
  }
  drawCharts(main);
  main.scrollTop = place;
  if (keepPlace) byId("by").focus({ preventScroll: true });
  document.title = component ? `${component.caption} – ${data.title}` : data.title;
  select(k);
}

function openAddress() {
  view = viewIn(hasAddress ? location.href : "");
  lastMove = "";
  const { scrolls, focus, reading = Boolean(view.component) } = (hasAddress && history.state) || {};
  document.body.classList.toggle("reading", reading);
  draw();
  if (!scrolls) return;
  [byId("list").scrollTop, byId("detail").scrollTop] = scrolls;
  byId(focus)?.focus({ preventScroll: true });
}

/** A frame in a notebook may store nothing. */
function storedTheme(theme) {
  try {
    if (theme) localStorage.setItem("xprgds-theme", theme);
    return localStorage.getItem("xprgds-theme") ?? "";
  } catch {
    return theme ?? "";
  }
}

byId("search").addEventListener("input", ({ target: { value } }) => {
  if (value.includes("#component=")) go(viewIn(value.trim()));
  else if (!value.trim()) go({ search: value, sort: "", component: lastOpen }, "type");
  else go({ search: value, component: "", sort: view.search.trim() ? view.sort : "" }, "type");
});
byId("search").addEventListener("keydown", (event) => {
  if (event.key !== "ArrowDown") return;
  event.preventDefault();
  byId("list").focus();
});
byId("sort").addEventListener("change", (event) => go({ sort: event.target.value }));
byId("list").addEventListener("keydown", (event) => {
  const k = shown.rows[stepFor(event, shown.rows.indexOf(shown.chosen), shown.rows.length - 1)];
  if (k !== undefined) go({ component: data.components[k].id }, "step");
});
byId("theme").addEventListener("click", () => {
  const style = document.documentElement.style;
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  style.colorScheme = storedTheme((style.colorScheme || system) === "dark" ? "light" : "dark");
});
byId("back").addEventListener("click", () => {
  document.body.classList.remove("reading");
  select(shown.chosen);
  byId("list").focus({ preventScroll: true });
  notePlace();
});
for (const id of ["list", "detail"]) byId(id).addEventListener("scrollend", notePlace);
addEventListener("beforeunload", notePlace);
document.documentElement.style.colorScheme = storedTheme();
addEventListener("popstate", openAddress);
addEventListener("pageshow", openAddress); // after the browser has put old values into the controls
openAddress();
