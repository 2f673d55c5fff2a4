// The path table. The node searches it, so that only a page of it ever travels.

import { h } from "../core/dom.js";
import { Query } from "../core/query.js";
import { exact, relative } from "../core/words.js";
import { button, card, code, empty, loaded, search, table } from "../parts/basics.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { Operations, PathInfo, PathPage } from "../types/operations.js" */

const PAGE = 50;

/** @param {Visit} visit */
export function pathsScreen(visit) {
  /** @type {Operations["/path/list"]["input"]} */
  let wanted = { limit: PAGE };
  const page = new Query(visit, ["read", "paths"], 15, async () => {
    const offset = wanted.offset ?? 0;
    return { ...(await visit.ask("/path/list", wanted)), offset };
  });
  /** @type {(change: typeof wanted, isAsked?: boolean) => void} */
  const seek = (change, isAsked) => {
    wanted = { ...wanted, offset: 0, ...change };
    // Where questions are dear, typing asks none.
    if (isAsked || visit.summary.pace === "live") page.load();
  };

  const drop = (/** @type {PathInfo} */ { destination }) => {
    const act = async () => {
      await visit.change("/path/drop", { destination });
      return "Dropped the path.";
    };
    return button("Drop", act, { obstacle: visit.obstacle("paths"), label: `Drop ${destination}` });
  };
  const where = (/** @type {string} */ name) => {
    const peer = visit.stats?.interfaces.find(
      (own) => own.name === name && own.listener && own.address,
    );
    return peer ? `${peer.listener} · ${peer.address}` : name;
  };
  const list = (/** @type {PathPage & { offset: number }} */ { paths, total, offset }) => {
    if (total === 0) return empty("No path matches.");
    const rows = table(paths, (path) => path.destination, [
      ["Destination", (path) => code(path.destination)],
      ["Hops", (path) => path.hops, "number"],
      [
        "Next hop",
        (path) => (path.via === path.destination ? "direct" : code(path.via.slice(0, 12))),
      ],
      ["Interface", (path) => where(path.interface), "wide"],
      ["Expires", (path) => relative(path.expires)],
      ["Actions", drop, "actions"],
    ]);
    const pager = h(
      "footer",
      {},
      h(
        "small",
        {},
        `${exact(offset + 1)} to ${exact(offset + paths.length)} of ${exact(total)}, nearest first`,
      ),
      offset > 0 && button("Previous", () => seek({ offset: offset - PAGE }, true)),
      offset + PAGE < total && button("Next", () => seek({ offset: offset + PAGE }, true)),
    );
    return [rows, pager];
  };

  return () => {
    const names = (visit.stats?.interfaces ?? [])
      .slice(0, 200)
      .map(({ name, address }) => h("option", { value: name }, address));
    const tools = [
      search("Destination", (text) => seek({ destination: text || undefined })),
      search("Interface", (text) => seek({ interface: text || undefined }), { list: "interfaces" }),
      h("datalist", { id: "interfaces" }, names),
      search("Most hops", (text) => seek({ max_hops: text ? Number(text) : undefined }), {
        type: "number",
        min: 0,
        max: 255,
      }),
    ];
    return card("Paths", tools, loaded(page, list));
  };
}
