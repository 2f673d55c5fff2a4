// A hook's maps.

import { readDatum, showDatum } from "../core/bytes.js";
import { h } from "../core/dom.js";
import { Query } from "../core/query.js";
import { exact, span } from "../core/words.js";
import { button, card, code, empty, loaded, table } from "../parts/basics.js";
import { formDialog, input, LIFETIMES, select } from "../parts/forms.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { HookDetail, MapEntry } from "../types/operations.js" */

const PAGE = 25;

/**
 * @param {Visit} visit
 * @param {string} hook
 */
export function mapsCard(visit, hook) {
  let map = "";
  let offset = 0;
  const page = new Query(visit, ["read"], 5, async () =>
    map ? (await visit.ask("/map/dump", { hook, map, offset })).entries : undefined,
  );
  /** @type {(name: string, from: number) => void} */
  const show = (name, from) => {
    if (name !== map) page.value = undefined;
    map = name;
    offset = from;
    page.load();
  };

  const edit = (/** @type {MapEntry | undefined} */ entry) =>
    formDialog({
      title: "Set an entry",
      verb: "Set",
      body: [
        input("Map", "map", { value: map, required: true }),
        input(
          "Key",
          "key",
          { value: entry && showDatum(entry.key), required: true },
          "A hash, a whole number or text. To choose, write hex:, int: or text: before it.",
        ),
        input("Value", "value", { value: entry ? showDatum(entry.value) : "1" }),
        select("Expires", "ttl", [...present(entry), ["Never", ""], ...LIFETIMES]),
      ],
      submit: async (entries) => {
        const name = entries.text("map").trim();
        const [key, value] = [readDatum(entries.text("key")), readDatum(entries.text("value"))];
        const { new_map } = await visit.change("/map/set", {
          hook,
          map: name,
          key,
          value,
          ttl: entries.number("ttl"),
        });
        if (visit.summary.pace !== "counted") show(name, 0);
        return new_map ? `Set. The hook had no map “${name}” so far.` : "Set.";
      },
    });

  /** @type {(entries: MapEntry[], obstacle: string | undefined) => import("../core/dom.js").Child} */
  const list = (entries, obstacle) => {
    const tools = (/** @type {MapEntry} */ entry) => {
      const remove = async () => {
        await visit.change("/map/delete", { hook, map, key: entry.key });
        return "Deleted.";
      };
      return [
        button("Edit", () => edit(entry), { obstacle, label: `Edit ${showDatum(entry.key)}` }),
        button("Delete", remove, { obstacle, label: `Delete ${showDatum(entry.key)}` }),
      ];
    };
    const pager = h(
      "footer",
      {},
      offset > 0 && button("Previous", () => show(map, offset - PAGE)),
      entries.length > PAGE && button("Next", () => show(map, offset + PAGE)),
    );
    const rows = table(entries.slice(0, PAGE), (entry) => entry.key, [
      ["Key", (entry) => code(showDatum(entry.key))],
      ["Value", (entry) => code(showDatum(entry.value))],
      ["Set by", (entry) => (entry.operator ? "an operator" : "the hook")],
      ["Expires", (entry) => (entry.ttl === null ? "never" : `in ${span(entry.ttl)}`)],
      ["Actions", tools, "actions"],
    ]);
    return [entries.length ? rows : empty("It has no entries."), pager];
  };

  /** @type {(detail: HookDetail, obstacle: string | undefined) => Node} */
  return ({ maps }, obstacle) => {
    const tab = (/** @type {HookDetail["maps"][0]} */ { name, entries }) => {
      const own = { key: name, type: "button", "aria-pressed": String(name === map) };
      return h("button", { ...own, onclick: () => show(name, 0) }, `${name} · ${exact(entries)}`);
    };
    const tools = [
      maps.length > 0 && h("div", { class: "segments" }, maps.map(tab)),
      button("Set an entry", () => edit(undefined), { obstacle }),
    ];
    const hint = maps.length ? "Choose a map to see its entries." : "It has no maps yet.";
    return card(
      "Maps",
      tools,
      map ? loaded(page, (entries) => list(entries ?? [], obstacle)) : empty(hint),
    );
  };
}

/**
 * The choice that leaves an entry's expiry as it is.
 * @param {MapEntry | undefined} entry
 * @returns {[string, number][]}
 */
function present(entry) {
  return entry?.ttl ? [[`In ${span(entry.ttl)}, as now`, entry.ttl]] : [];
}
