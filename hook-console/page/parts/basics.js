// The small pieces that screens are made of.

import { h, svg } from "../core/dom.js";
import { redraw } from "../core/state.js";
import { reason } from "../core/words.js";

/** @import { Child } from "../core/dom.js" */
/** @import { Visit } from "../core/visit.js" */
/** @typedef {"good" | "warn" | "bad" | "info" | "quiet"} Tone */

/**
 * @param {Tone} tone
 * @param {string} text
 * @param {string | null} [detail]
 */
export function badge(tone, text, detail) {
  return h("span", { class: `badge ${tone}`, title: detail }, text);
}

/**
 * A button. With an `obstacle` it still takes focus, and says why it does nothing.
 * @param {string} text
 * @param {() => unknown} act It may return a promise, and a text that says what was done.
 * @param {{ obstacle?: string, look?: "primary" | "danger" | "plain", label?: string }} options
 */
export function button(text, act, { obstacle, look, label } = {}) {
  const onclick = async () => {
    if (obstacle) return toast(obstacle, "warn");
    try {
      const done = await act();
      if (typeof done === "string") toast(done);
    } catch (error) {
      toast(reason(error), "bad");
    }
    redraw();
  };
  const attributes = { type: "button", class: look, title: obstacle, "aria-label": label, onclick };
  return h(
    "button",
    { ...attributes, "aria-disabled": obstacle && "true" },
    !!obstacle && lock(),
    text,
  );
}

/**
 * @param {string} text
 * @param {Tone} tone
 */
export function toast(text, tone = "good") {
  const element = h("p", { class: `toast ${tone}` }, text);
  document.getElementById("toasts")?.append(element);
  setTimeout(() => element.remove(), tone === "good" ? 4000 : 10000);
}

/**
 * @param {string} title
 * @param {Child} tools What stands beside the title.
 * @param {Child[]} body
 */
export function card(title, tools, ...body) {
  const head = h("header", {}, h("h2", {}, title), h("div", { class: "tools" }, tools));
  return h("section", { class: "card", "aria-label": title }, head, ...body);
}

/**
 * @param {Tone} tone
 * @param {Child} text
 * @param {Child} [tools]
 */
export function notice(tone, text, tools) {
  return h(
    "div",
    { class: `notice ${tone}` },
    h("p", {}, text),
    h("div", { class: "tools" }, tools),
  );
}

/** @param {Child[]} text */
export function empty(...text) {
  return h("p", { class: "empty" }, ...text);
}

/**
 * Large figures in a row.
 * @param {[name: string, value: string, note?: string, tone?: Tone | false][]} items
 */
export function tiles(items) {
  const tile = (/** @type {(typeof items)[0]} */ [name, value, note, tone]) =>
    h("div", { class: tone }, h("dt", {}, name), h("dd", {}, value, h("small", {}, note)));
  return h("dl", { class: "tiles" }, items.map(tile));
}

/**
 * Names and values. Those with no value are left out.
 * @param {[name: string, value: Child][]} items
 */
export function facts(items) {
  const fact = (/** @type {[string, Child]} */ [name, value]) =>
    !!value && h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h("dl", { class: "facts" }, items.map(fact));
}

/**
 * A table, whose rows become cards on a narrow screen.
 * @template Row
 * @param {Row[]} rows
 * @param {(row: Row) => string | number} keyOf
 * @param {[title: string, cell: (row: Row) => Child, look?: "number" | "actions" | "wide"][]} columns
 * @param {(row: Row) => string | false} [classOf]
 */
export function table(rows, keyOf, columns, classOf) {
  const titles = columns.map(([title, , look]) =>
    h("th", { scope: "col", class: look }, h("span", {}, title)),
  );
  const line = (/** @type {Row} */ row) => {
    const cells = columns.map(([title, cell, look]) =>
      h("td", { class: look, "data-title": title }, cell(row)),
    );
    return h("tr", { key: keyOf(row), class: classOf?.(row) }, cells);
  };
  return h("table", {}, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, rows.map(line)));
}

/**
 * A line, with a quieter one under it.
 * @param {Child} first
 * @param {Child} second
 */
export function stack(first, second) {
  return h("div", { class: "stack" }, h("div", {}, first), h("small", {}, second));
}

/** @param {string} text */
export function code(text) {
  return h("code", {}, text);
}

/**
 * A text in which words between backticks are code.
 * @param {string} text
 */
export function prose(text) {
  return text.split("`").map((part, index) => (index % 2 ? code(part) : part));
}

/**
 * @param {string} label
 * @param {(text: string) => void} onText
 * @param {import("../core/dom.js").Attributes} attributes
 */
export function search(label, onText, attributes = {}) {
  const oninput = (/** @type {{ target: HTMLInputElement }} */ event) => {
    onText(event.target.value.trim());
    redraw();
  };
  const own = { type: "search", placeholder: label, "aria-label": label, spellcheck: "false" };
  return h("input", { ...own, ...attributes, oninput });
}

/**
 * An answer as `view` shows it, or why there is none.
 * @template Value
 * @param {{ visit: Visit, scopes: string[], value: Value | undefined, problem: string, isLoading: boolean }} query
 * @param {(value: Value) => Child} view
 */
export function loaded({ visit, scopes, value, problem, isLoading }, view) {
  if (scopes.length > 0 && !visit.allows(...scopes)) {
    return empty(lock(), visit.obstacle(...scopes));
  }
  if (value !== undefined) {
    return h("div", {}, !!problem && visit.isUp && notice("bad", problem), view(value));
  }
  if (!visit.isUp) return empty("This appears when the node answers.");
  if (problem) return notice("bad", problem);
  return empty(visit.summary.pace === "counted" && !isLoading ? "Not asked for yet." : "Loading…");
}

function lock() {
  const shape = svg("path", { d: "M5 7V5a3 3 0 0 1 6 0v2M3.5 7h9v6.5h-9z" });
  return svg("svg", { class: "icon", viewBox: "0 0 16 16", "aria-hidden": "true" }, shape);
}
