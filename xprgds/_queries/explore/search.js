// Finding the components that have some labels.

const SUGGESTIONS = 5;
const FILLERS = new Set("a an and at by for from in of on or the to with".split(" "));
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const wordsOf = (text) => text.split(/[^\p{L}\p{N}]+/u).filter(Boolean);

/** A word, and what it would be without an English plural ending. */
const forms = (word) =>
  word.length < 4
    ? [word]
    : [word, word.replace(/s$/, ""), word.replace(/(s|x|z|ch|sh)es$/, "$1"), word.replace(/ies$/, "y")];

/** All that can be found: each label, with its counts in some components, and each name. */
const entries = (() => {
  const entry = (label, homes) => {
    const whole = folded(label);
    const words = wordsOf(whole);
    return { label, homes, whole, words, forms: new Set([whole, ...words].flatMap(forms)) };
  };
  const sets = data.modes.map((mode) => new Set(mode.labels));
  const isShared = (label) => sets.filter((labels) => labels.has(label)).length > 1;
  const byMode = data.modes.map(({ name, labels }) =>
    labels.map((label) => ({ ...entry(label, []), role: isShared(label) ? ` as ${name}` : "" })));
  const names = [];
  data.components.forEach((component, k) => {
    component.modes.forEach(({ counts: [positions, counts] }, m) =>
      positions.forEach((position, i) => byMode[m][position].homes.push([k, counts[i]])));
    if (component.used) names.push({ ...entry(component.id, [[k, Infinity]]), isName: true });
  });
  return [...names, ...byMode.flat()];
})();

/** The entries that have a word. Only if none has, those with a word that starts with it. */
function entriesWith(word, alone) {
  const open = entries.filter((x) => alone || !x.isName || !/^\d+$/.test(x.whole));
  const own = forms(word);
  const whole = open.filter((x) => own.some((form) => x.forms.has(form)));
  // Some scripts put no spaces between words.
  const isSpaced = !/[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}]/u.test(word);
  const starts = (x) => (isSpaced ? x.words.some((each) => each.startsWith(word)) : x.whole.includes(word));
  return whole.length || FILLERS.has(word) ? whole : open.filter(starts);
}

/** How many letters must be added, dropped, changed or swapped with their neighbour. */
function distance(a, b) {
  let [older, above] = [[], Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      row[j] = Math.min(above[j] + 1, row[j - 1] + 1, above[j - 1] + (a[i - 1] !== b[j - 1]));
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      if (swapped) row[j] = Math.min(row[j], older[j - 2] + 1);
    }
    [older, above] = [above, row];
  }
  return above[b.length];
}

function nearSpellings(word) {
  const most = word.length < 3 ? 0 : word.length < 6 ? 1 : 2;
  const near = new Map();
  for (const entry of entries) {
    for (const other of entry.words) {
      if (near.has(other) || Math.abs(other.length - word.length) > most) continue;
      const far = distance(word, other);
      const shown = entry.whole === other ? entry.label : other;
      if (far <= most) near.set(other, { shown, far, size: largest(entry.homes.map((x) => x[1])) });
    }
  }
  const best = [...near.values()].sort((a, b) => a.far - b.far || b.size - a.size);
  return best.slice(0, SUGGESTIONS).map((x) => x.shown);
}

/**
 * `hits` has the components with the most of the words, or after "or" with any, and for each the
 * labels that were hit. The one with the most counts of its scarcest hit is first. `unknown` has the
 * words that no label has.
 */
function search(query) {
  const whole = folded(query).trim().replace(/\s+/g, " ");
  const isLabel = entries.some((x) => x.whole === whole);
  const typed = whole.split(/[\s,;"“”]+/).filter(Boolean)
    .flatMap((part) => (entries.some((x) => x.whole === part) || !wordsOf(part).length ? [part] : wordsOf(part)));
  const telling = typed.filter((word) => !FILLERS.has(word));
  const words = isLabel ? [whole] : [...new Set(telling.length ? telling : typed)];
  const found = new Map();
  const unknown = [];
  for (const word of words) {
    const best = new Map();
    for (const { label, role, homes } of entriesWith(word, words.length === 1)) {
      for (const [k, count] of homes) if (!(best.get(k)?.count >= count)) best.set(k, { label, role, count });
    }
    if (!best.size) unknown.push(word);
    for (const [k, hit] of best) found.set(k, [...(found.get(k) ?? []), hit]);
  }
  const most = largest([...found.values()].map((own) => own.length));
  const least = typed.includes("or") ? 1 : most;
  const scarcest = (own) => Math.min(...own.map((hit) => hit.count), Number.MAX_VALUE);
  const distinct = (own) => [...new Map(own.map((hit) => [hit.label, hit])).values()];
  const ranked = [...found]
    .filter(([, own]) => own.length >= least)
    .sort(([, a], [, b]) => scarcest(b) - scarcest(a));
  const hits = new Map(ranked.map(([k, own]) => [k, distinct(own)]));
  return { words, hits, unknown, partial: hits.size > 0 && least === most && most < words.length - unknown.length };
}

const hitInWords = ({ label, role, count }) =>
  count === Infinity ? `called ${label}` : `${label}${role}: ${digits(count)} counts`;
