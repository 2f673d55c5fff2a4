// What all screens of one node share: its heading, its notices and the tabs.

import { h } from "../core/dom.js";
import { askConsole } from "../core/socket.js";
import { state } from "../core/state.js";
import { count, now, reason, relative, span } from "../core/words.js";
import { button, code, empty, notice } from "../parts/basics.js";
import { confirmFirst } from "../parts/forms.js";
import { address, reachOf } from "../parts/standing.js";
import { hookScreen } from "./hook.js";
import { hooksScreen } from "./hooks.js";
import { auditScreen, logsScreen } from "./logs.js";
import { overviewScreen } from "./overview.js";
import { pathsScreen } from "./paths.js";
import { peersScreen } from "./peers.js";
import { pipelineScreen } from "./pipeline.js";
import { ticketsScreen } from "./tickets.js";

/** @import { Child } from "../core/dom.js" */
/** @import { Deadline, Visit } from "../core/visit.js" */

/** @type {[path: string, title: string, open: (visit: Visit) => () => Child][]} */
const TABS = [
  ["", "Overview", overviewScreen],
  ["pipeline", "Pipeline", pipelineScreen],
  ["hooks", "Hooks", hooksScreen],
  ["peers", "Peers", peersScreen],
  ["paths", "Paths", pathsScreen],
  ["logs", "Logs", logsScreen],
  ["audit", "Audit", auditScreen],
  ["tickets", "Tickets", ticketsScreen],
];

/**
 * @param {Visit} visit
 * @param {string} tab
 * @param {string | undefined} hook
 */
export function nodeScreen(visit, tab, hook) {
  const open = TABS.find(([path]) => path === tab)?.[2];
  const view = tab === "hooks" && hook ? hookScreen(visit, hook) : open?.(visit);
  const link = (/** @type {(typeof TABS)[0]} */ [path, title]) =>
    h("a", { href: address(visit.name, path), "aria-current": path === tab && "page" }, title);
  return () =>
    h(
      "div",
      { class: "screen" },
      heading(visit),
      h("nav", { class: "tabs", "aria-label": "Sections" }, TABS.map(link)),
      h("div", { class: "notices" }, notices(visit)),
      h(
        "div",
        { class: "countdowns" },
        [...visit.deadlines.values()].map((own) => countdown(visit, own)),
      ),
      h(
        "div",
        { key: `${tab}/${hook}`, class: visit.isUp ? "screen" : "screen stale" },
        view ? view() : empty("There is no such page."),
      ),
    );
}

/** @param {Visit} visit */
function heading({ summary, stats, isUp }) {
  const uptime = stats?.uptime ?? summary.health?.uptime;
  const details = [
    summary.id && code(summary.id.slice(0, 10)),
    summary.route,
    summary.version && `version ${summary.version}`,
    isUp && uptime !== undefined && `running for ${span(uptime)}`,
  ];
  const forget = () =>
    confirmFirst(
      `Forget ${summary.name}?`,
      "Its saved ticket and its webhooks are removed. The node itself runs on.",
      "Forget",
      async () => {
        await askConsole("/fleet/remove", { name: summary.name });
        location.hash = "#/";
        return `Forgot ${summary.name}.`;
      },
    );
  return h(
    "header",
    { class: "title" },
    h(
      "div",
      {},
      h("div", { class: "headline" }, h("h1", {}, summary.name), reachOf(summary)),
      h(
        "ul",
        { class: "details" },
        details.map((detail) => !!detail && h("li", {}, detail)),
      ),
    ),
    summary.saved && !!state.fleet?.editable && button("Forget", forget, { look: "plain" }),
  );
}

/** @param {Visit} visit */
function notices(visit) {
  const { reach, pace, problem, last_seen, safe_mode, uses_left } = visit.summary;
  const since = last_seen ? `Last seen ${relative(last_seen)}, so what is shown is stale. ` : "";
  const refresh = (/** @type {string} */ text) => button(text, () => visit.refresh());
  const left = count(uses_left ?? 0, "use");
  return [
    reach === "stale" && notice("bad", `${reason(problem)}. ${since}The console keeps trying.`),
    reach === "refused" && notice("bad", `The node refuses the ticket: ${problem}.`),
    visit.isUp &&
      !!safe_mode &&
      notice("warn", `Safe mode: callers’ hooks are off, as ${safe_mode}.`),
    visit.isUp &&
      pace === "slow" &&
      notice(
        "info",
        "Calls to this node cross the mesh, so nothing here updates by itself.",
        refresh("Refresh"),
      ),
    visit.isUp &&
      pace === "counted" &&
      notice(
        "info",
        `The ticket has ${left} left, and each question costs one.`,
        refresh("Load this page"),
      ),
  ];
}

/**
 * @param {Visit} visit
 * @param {Deadline} deadline
 */
function countdown(visit, { kind, name, at, total }) {
  const left = Math.max(0, Math.ceil(at - now()));
  const time =
    left >= 3600 ? span(left) : `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
  const keep = async () => {
    await visit.change(kind === "hook" ? "/hook/confirm" : "/interface/confirm", { name });
    visit.noteDeadline(kind, name, null);
    return `Confirmed ${name}.`;
  };
  const subject =
    kind === "hook" ? h("a", { href: address(visit.name, "hooks", name) }, name) : name;
  return h(
    "section",
    { key: `${kind} ${name}`, class: "countdown", "aria-label": `Unconfirmed change to ${name}` },
    h("b", { role: "timer" }, time),
    h("p", {}, "The node undoes the change to ", subject, " unless you confirm it."),
    button("Confirm", keep, {
      look: "primary",
      obstacle: visit.obstacle("load", "reload", "configure"),
    }),
    h("progress", { max: total, value: left, "aria-hidden": "true" }),
  );
}
