// What the other scripts share. Labels come from the user's data, so they only ever enter the page
// as text nodes.

const data = JSON.parse(document.getElementById("data").textContent);
// In a notebook the page is a frame without an address.
const hasAddress = location.protocol !== "about:";
const byId = (id) => document.getElementById(id);
const digits = (x) => x.toLocaleString("en", { maximumSignificantDigits: 3 });
const largest = (values) => values.reduce((a, b) => Math.max(a, b ?? 0), 1e-9);

/** Attributes that are functions become listeners. Children that are empty are left out. */
function make(tag, attributes = {}, ...children) {
  const drawn = ["svg", "g", "path", "rect", "line", "circle", "text"].includes(tag);
  const element = drawn
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

const quiet = (...words) => make("p", { class: "quiet" }, ...words);
const button = (words, click) => make("button", { class: "link", type: "button", click }, words);
/** A real link to another view. A plain click changes the view in place. */
function link(view, move, attributes, ...children) {
  const click = (event) => {
    if (hasAddress && (event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) return;
    event.preventDefault();
    go(view, move);
  };
  return make("a", { ...attributes, href: hashOf(viewAfter(view, move)), click }, ...children);
}
const between = (items, mark) => items.flatMap((item, i) => (i ? [mark, item] : [item]));

/** Where a key takes a reader who is at one of some places, or undefined. */
function stepFor(event, at, last) {
  if (event.altKey || event.ctrlKey || event.metaKey) return undefined;
  const by = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1, PageUp: -10, PageDown: 10 };
  const step = { ...by, Home: -Infinity, End: Infinity }[event.key];
  if (!step) return undefined;
  event.preventDefault();
  return Math.max(0, Math.min(last, at + step));
}
