// A node's hooks.

import { h } from "../core/dom.js";
import { statsOf } from "../core/query.js";
import { amount, perSecond } from "../core/words.js";
import { badge, button, card, empty, loaded, stack, table, toast } from "../parts/basics.js";
import { address, sameHook, statusOf } from "../parts/standing.js";
import { chooseStock, loadFile } from "./loading.js";
import { triggerNow } from "./triggers.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { HookInfo } from "../types/operations.js" */

/** @param {Visit} visit */
export function hooksScreen(visit) {
  const stats = statsOf(visit);
  const pickFile = () => {
    const picker = h("input", { type: "file", accept: ".wasm,.wat" });
    picker.onchange = () => picker.files?.[0] && loadFile(visit, picker.files[0]);
    picker.click();
  };
  const ondrop = (/** @type {DragEvent} */ event) => {
    const [file, obstacle] = [event.dataTransfer?.files[0], visit.obstacle("load")];
    if (obstacle) toast(obstacle, "warn");
    else if (file) loadFile(visit, file);
  };
  return () => {
    const obstacle = visit.obstacle("load");
    const tools = [
      // A ticket that may not read has no page for each hook.
      !visit.allows("read") &&
        button("Trigger", () => triggerNow(visit, undefined), {
          obstacle: visit.obstacle("trigger"),
        }),
      button("Load a file", pickFile, { obstacle }),
      button("Load a stock hook", () => chooseStock(visit), { obstacle, look: "primary" }),
    ];
    return h(
      "div",
      { class: "screen", ondrop },
      card(
        "Hooks",
        tools,
        loaded(stats, ({ hooks }) => list(visit, hooks)),
      ),
      !obstacle && h("p", { class: "dropzone" }, "Drop a .wasm or .wat file here to load it."),
    );
  };
}

/**
 * @param {Visit} visit
 * @param {HookInfo[]} hooks
 */
function list(visit, hooks) {
  if (hooks.length === 0) return empty("No hook is loaded, so every packet passes.");
  /** @type {(hook: HookInfo, total: "calls" | "dropped") => Node} */
  const flow = (hook, total) => {
    const rate = visit.rate((stats) => sameHook(stats, hook)?.[total]);
    return stack(rate === undefined ? "–" : perSecond(rate), amount(hook[total]));
  };
  const name = (/** @type {HookInfo} */ hook) =>
    h("a", { href: address(visit.name, "hooks", hook.name), class: "name" }, hook.name);
  const marks = (/** @type {HookInfo} */ hook) =>
    h(
      "div",
      { class: "badges" },
      statusOf(hook),
      hook.protected && badge("quiet", "protected"),
      !!hook.lease_until && badge("quiet", "lease"),
    );
  return table(hooks, (hook) => `${hook.name} ${hook.shadow}`, [
    ["Hook", (hook) => stack(name(hook), hook.points.join(", "))],
    ["Status", marks],
    ["Calls", (hook) => flow(hook, "calls"), "number"],
    ["Drops", (hook) => flow(hook, "dropped"), "number"],
    ["Faults", (hook) => amount(hook.faults), "number"],
    ["A call", (hook) => (hook.mean_ns ? `${amount(hook.mean_ns / 1000)} µs` : "–"), "number"],
  ]);
}
