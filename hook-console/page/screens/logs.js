// What hooks have logged, and the audit log.

import { decodeText } from "../core/bytes.js";
import { h } from "../core/dom.js";
import { Query } from "../core/query.js";
import { clock, count } from "../core/words.js";
import { badge, card, code, empty, loaded, search, stack, table } from "../parts/basics.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { AuditEntry, LogRecord } from "../types/operations.js" */
/** @import { Tone } from "../parts/basics.js" */

/** @type {Record<string, Tone>} */
const TONES = {
  fault: "bad",
  warning: "warn",
  lifecycle: "info",
  ok: "good",
  refused: "warn",
  failed: "bad",
};

/** @param {Visit} visit */
export function logsScreen(visit) {
  const last = () => (visit.summary.over_reticulum ? 20 : 300);
  const records = new Query(visit, ["logs"], 2, () => visit.ask("/logs", { last: last() }));
  const text = (/** @type {LogRecord} */ { kind, text, payload, missed }) => {
    if (kind === "missed") return `${count(missed, "record")} missed`;
    return payload ? `${text} ${decodeText(payload)}` : text;
  };
  return filtered(
    "Logs",
    records,
    (record) => `${record.kind} ${record.hook} ${text(record)}`,
    (shown) =>
      table(shown, (record) => `${record.time_ms} ${record.text}`, [
        ["Time", (record) => h("small", {}, clock(record.time_ms / 1000))],
        ["Kind", (record) => badge(TONES[record.kind] ?? "quiet", record.kind)],
        ["Hook", (record) => record.hook + (record.shadow ? " (shadow)" : "")],
        ["Text", (record) => code(text(record)), "wide"],
      ]),
  );
}

/** @param {Visit} visit */
export function auditScreen(visit) {
  const last = () => (visit.summary.over_reticulum ? 20 : 300);
  const entries = new Query(visit, ["tickets"], 5, () => visit.ask("/audit", { last: last() }));
  const what = (/** @type {AuditEntry} */ entry) =>
    [entry.hook, entry.detail].filter(Boolean).join(": ");
  return filtered(
    "Audit log",
    entries,
    (entry) => [entry.by, entry.label, entry.operation, what(entry), entry.result].join(" "),
    (shown) =>
      table(shown, (entry) => entry.sequence, [
        ["Time", (entry) => h("small", {}, clock(entry.time))],
        ["Result", (entry) => badge(TONES[entry.result] ?? "quiet", entry.result)],
        ["By", (entry) => stack(entry.by.slice(0, 12), entry.label)],
        ["Operation", (entry) => code(entry.operation)],
        ["Detail", (entry) => stack(what(entry), entry.reason), "wide"],
      ]),
  );
}

/**
 * A card with the newest first, and a field that filters them.
 * @template Item
 * @param {string} title
 * @param {Query<Item[]>} query
 * @param {(item: Item) => string} textOf
 * @param {(shown: Item[]) => Node} view
 */
function filtered(title, query, textOf, view) {
  let filter = "";
  const list = (/** @type {Item[]} */ all) => {
    const shown = all.filter((item) => textOf(item).toLowerCase().includes(filter)).reverse();
    if (shown.length === 0) return empty(all.length ? "Nothing matches." : "Nothing so far.");
    return h("div", { class: "log" }, view(shown));
  };
  return () =>
    card(
      title,
      search("Filter", (text) => (filter = text.toLowerCase())),
      loaded(query, list),
    );
}
