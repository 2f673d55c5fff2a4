// One hook, with its shadow.

import { h } from "../core/dom.js";
import { Query } from "../core/query.js";
import { amount, clock, exact, perSecond, relative, size } from "../core/words.js";
import {
  button,
  card,
  code,
  empty,
  facts,
  loaded,
  notice,
  prose,
  table,
  tiles,
} from "../parts/basics.js";
import { confirmFirst, DEADLINES, formDialog, select } from "../parts/forms.js";
import { address, sameHook, statusOf } from "../parts/standing.js";
import { changeHook, cutWarning } from "./loading.js";
import { mapsCard } from "./maps.js";
import { triggersCard } from "./triggers.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { HookDetail } from "../types/operations.js" */
/** @typedef {(...scopes: string[]) => string | undefined} Obstacle */

/**
 * @param {Visit} visit
 * @param {string} name
 */
export function hookScreen(visit, name) {
  const detail = new Query(visit, ["read"], 1, () => visit.ask("/hook/show", { name }));
  const [maps, triggers] = [mapsCard(visit, name), triggersCard(visit, name)];
  return () =>
    loaded(detail, (hook) => {
      /** @type {Obstacle} */
      const obstacle = (...scopes) => visit.obstacleToHook(hook, ...scopes);
      const shadow = hook.shadow ? hook : hook.candidate;
      return h(
        "div",
        { class: "screen" },
        h(
          "header",
          { class: "title" },
          h(
            "div",
            {},
            h("div", { class: "headline" }, h("h2", {}, hook.name), statusOf(hook)),
            h("p", {}, prose(hook.about)),
          ),
          h("div", { class: "tools" }, actions(visit, hook, obstacle)),
        ),
        !!hook.reason &&
          hook.status !== "disabled" &&
          notice("bad", `It is ${hook.status}: ${hook.reason}.`),
        !hook.shadow && verdicts(visit, hook),
        shadow && shadowCard(visit, shadow, !hook.shadow, obstacle),
        h("div", { class: "pair" }, about(hook), counters(hook)),
        hook.last_fault && fault(hook.last_fault),
        !hook.shadow && hook.points.includes("Tick") && triggers(),
        maps(hook, obstacle("configure")),
      );
    });
}

/**
 * @param {Visit} visit
 * @param {HookDetail} hook
 * @param {Obstacle} obstacle
 */
function actions(visit, hook, obstacle) {
  const { name, enabled } = hook;
  const flip = async () => {
    await visit.change(enabled ? "/hook/disable" : "/hook/enable", { name });
    return `Switched ${name} ${enabled ? "off" : "on"}.`;
  };
  const rollBack = () =>
    confirmFirst(
      `Roll ${name} back?`,
      "It returns to its previous module and parameters. Its maps stay as they are.",
      "Roll back",
      async () => {
        await visit.change("/hook/rollback", { name });
        return `Rolled ${name} back.`;
      },
    );
  const unload = () =>
    confirmFirst(
      `Unload ${name}?`,
      "Its maps and earlier versions go with it.",
      "Unload",
      async () => {
        await visit.ask("/hook/unload", { name });
        visit.noteDeadline("hook", name, null);
        location.hash = address(visit.name, "hooks");
        return `Unloaded ${name}.`;
      },
    );
  const change = hook.shadow ? obstacle("reload") : obstacle("configure", "reload");
  return [
    button("Change", () => changeHook(visit, hook), { obstacle: change }),
    !hook.shadow &&
      button(enabled ? "Switch off" : "Switch on", flip, { obstacle: obstacle("configure") }),
    hook.previous.length > 0 && button("Roll back", rollBack, { obstacle: obstacle("reload") }),
    button("Unload", unload, { look: "danger", obstacle: obstacle("load") }),
  ];
}

/**
 * @param {Visit} visit
 * @param {HookDetail} hook
 */
function verdicts(visit, hook) {
  const rate = (/** @type {"continued" | "dropped" | "modified" | "faults"} */ total) => {
    const now = visit.rate((stats) => sameHook(stats, hook)?.[total]);
    return now === undefined ? "" : `${perSecond(now)} now`;
  };
  const had = (/** @type {string} */ verb) =>
    hook.shadow ? `Would have ${verb.toLowerCase()}` : verb;
  return tiles([
    [had("Passed"), exact(hook.continued + hook.halted), rate("continued")],
    [had("Dropped"), exact(hook.dropped), rate("dropped"), hook.dropped > 0 && "warn"],
    [had("Modified"), exact(hook.modified), rate("modified")],
    ["Faults", exact(hook.faults), rate("faults"), hook.faults > 0 && "bad"],
  ]);
}

/**
 * @param {Visit} visit
 * @param {HookDetail} shadow
 * @param {boolean} hasLive
 * @param {Obstacle} obstacle
 */
function shadowCard(visit, shadow, hasLive, obstacle) {
  const { name, comparison } = shadow;
  const promote = () =>
    formDialog({
      title: `Promote the shadow of ${name}`,
      verb: "Promote",
      body: [
        h("p", {}, "From now on its verdicts take effect."),
        select("The node undoes this unless you confirm within", "within", DEADLINES, 300),
        cutWarning(visit),
      ],
      submit: async (entries) => {
        await visit.change("/hook/promote", { name, confirm_within: entries.number("within") });
      },
    });
  const discard = async () => {
    await visit.change("/hook/unload", { name, shadow: true });
    return "Discarded the shadow.";
  };
  const tools = [
    hasLive && button("Discard", discard, { obstacle: obstacle("reload", "load") }),
    button("Promote", promote, {
      look: "primary",
      obstacle: obstacle(hasLive ? "reload" : "load"),
    }),
  ];
  const recent = (comparison?.recent ?? [])
    .toReversed()
    .slice(0, 6)
    .map((event, index) => ({ ...event, index }));
  const nameOf = (/** @type {number} */ id) => {
    const own = visit.stats?.interfaces.find((one) => one.id === id);
    return own?.address ?? own?.name ?? id;
  };
  const element = card(
    "Shadow",
    tools,
    h(
      "p",
      { class: "text" },
      `It runs on real traffic, with no effect. It agreed with what happened ${exact(comparison?.agreed ?? 0)} times, and differed ${exact(comparison?.differed ?? 0)} times.`,
    ),
    hasLive &&
      facts([
        ["Status", statusOf(shadow)],
        ["Module", code(shadow.module.slice(0, 8))],
        ["Parameters", settings(shadow)],
      ]),
    verdicts(visit, shadow),
    recent.length > 0 &&
      table(recent, (event) => event.index, [
        ["Latest differences", (event) => code(event.destination ?? "–")],
        ["Interface", (event) => nameOf(event.interface)],
        ["Point", (event) => event.point],
        ["Happened", (event) => event.live],
        ["Shadow", (event) => h("b", {}, event.shadow)],
      ]),
  );
  element.classList.add("shadow");
  return element;
}

/** @param {HookDetail} hook */
function settings({ params, secrets }) {
  const lines = [
    ...Object.entries(params).map(([key, value]) => `${key}=${value}`),
    ...secrets.map((key) => `${key} (secret)`),
  ];
  return lines.length ? lines.map((line) => h("div", {}, code(line))) : "The defaults";
}

/** @param {HookDetail} hook */
function about(hook) {
  const by = hook.loaded_by_label || hook.loaded_by.slice(0, 12);
  return card(
    "Settings",
    undefined,
    facts([
      ["Parameters", settings(hook)],
      ["Points", hook.points.join(", ")],
      ["Role", `${hook.role}, priority ${hook.priority}${hook.protected ? ", protected" : ""}`],
      ["On failure", hook.drops_on_failure ? "It drops what it would have judged" : "Packets pass"],
      ["Module", [hook.source, " ", code(hook.module.slice(0, 8))]],
      ["Loaded", `${relative(hook.loaded_at)}, by ${by}`],
      ["Lease ends", hook.lease_until && relative(hook.lease_until)],
      [
        "Takes",
        `${size(hook.memory)}${hook.mean_ns ? `, and ${amount(hook.mean_ns / 1000)} µs a call` : ""}`,
      ],
    ]),
  );
}

/** @param {HookDetail} hook */
function counters(hook) {
  const all = Object.entries({ ...hook.counters, "events missed": hook.skipped }).filter(
    ([, total]) => total,
  );
  const body = all.length
    ? facts(all.map(([name, total]) => [name, exact(total)]))
    : empty("Nothing counted yet.");
  return card("Counters", undefined, body);
}

/** @param {NonNullable<HookDetail["last_fault"]>} last */
function fault(last) {
  return card(
    "Last fault",
    undefined,
    facts([
      ["When", `${clock(last.at)}, at ${last.point}`],
      ["Why", last.message],
      [
        "Where",
        last.backtrace.length > 0 && last.backtrace.map((line) => h("div", {}, code(line))),
      ],
    ]),
  );
}
