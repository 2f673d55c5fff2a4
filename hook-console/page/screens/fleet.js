// All nodes at a glance.

import { h } from "../core/dom.js";
import { askConsole } from "../core/socket.js";
import { state } from "../core/state.js";
import { amount, count, exact, perSecond, speed } from "../core/words.js";
import {
  badge,
  button,
  code,
  empty,
  notice,
  search,
  stack,
  table,
  tiles,
} from "../parts/basics.js";
import { choice, formDialog, input, labelled } from "../parts/forms.js";
import { address, reachOf, troublesOf } from "../parts/standing.js";

/** @import { NodeSummary } from "../types/console.js" */

export function fleetScreen() {
  let filter = "";
  return () => {
    const { nodes = [], editable = false, problem = null } = state.fleet ?? {};
    const warning = !!problem && notice("bad", `The saved nodes cannot be read: ${problem}`);
    if (nodes.length === 0) return h("div", {}, warning, welcome(editable));

    const shown = nodes
      .filter((node) => node.name.toLowerCase().includes(filter.toLowerCase()))
      .sort(
        (a, b) => urgency(b) - urgency(a) || a.name.localeCompare(b.name, "en", { numeric: true }),
      );
    const tools = h(
      "div",
      { class: "tools" },
      search("Filter by name", (text) => (filter = text)),
      editable && button("Add a node", addNode),
    );
    return h(
      "div",
      { class: "screen" },
      warning,
      h("header", { class: "title" }, h("h1", {}, "Fleet"), tools),
      totals(nodes),
      h(
        "section",
        { class: "card fleet" },
        shown.length ? list(shown) : empty("No node has such a name."),
      ),
    );
  };
}

/** @param {NodeSummary} node */
function urgency(node) {
  const worst = troublesOf(node)[0]?.tone;
  return worst === "bad" ? 2 : worst ? 1 : 0;
}

/** @param {NodeSummary[]} nodes */
function totals(nodes) {
  const up = nodes.filter((node) => node.reach === "up").length;
  const away = nodes.filter((node) => node.reach === "stale" || node.reach === "refused").length;
  const troubled = nodes.filter(urgency).length;
  const sum = (/** @type {keyof NonNullable<NodeSummary["rates"]>} */ name) =>
    nodes.reduce((total, node) => total + (node.rates?.[name] ?? 0), 0);
  return tiles([
    [
      "Reachable",
      `${up} of ${nodes.length}`,
      away ? `${away} not reachable` : "",
      away > 0 && "bad",
    ],
    [
      "Need a look",
      exact(troubled),
      troubled ? "listed first" : "all is well",
      troubled > 0 && "warn",
    ],
    ["Coming in", speed(sum("rx_bytes")), `${speed(sum("tx_bytes"))} going out`],
    ["Announces", perSecond(sum("announces")), `${perSecond(sum("dropped"))} packets dropped`],
  ]);
}

/** @param {NodeSummary[]} nodes */
function list(nodes) {
  const name = (/** @type {NodeSummary} */ node) =>
    h("a", { href: address(node.name), class: "name" }, node.name);
  return table(
    nodes,
    (node) => node.name,
    [
      ["Node", name],
      ["Route", (node) => h("div", { class: "route" }, reachOf(node), h("small", {}, node.route))],
      ["In", (node) => (node.rates ? speed(node.rates.rx_bytes) : "–"), "number"],
      ["Out", (node) => (node.rates ? speed(node.rates.tx_bytes) : "–"), "number"],
      ["Peers", (node) => (node.health ? amount(node.health.peers) : "–"), "number"],
      ["Paths", (node) => (node.health ? amount(node.health.paths) : "–"), "number"],
      ["Health", health, "wide"],
    ],
    (node) => (node.reach !== "up" || state.socket !== "open") && "stale",
  );
}

/** @param {NodeSummary} node */
function health(node) {
  const troubles = troublesOf(node);
  const badges = troubles.slice(0, 3).map(({ tone, text, detail }) => badge(tone, text, detail));
  if (troubles.length > 3) badges.push(badge("quiet", `${troubles.length - 3} more`));
  if (node.pace === "counted") {
    badges.push(badge("quiet", "Not watched: the ticket counts uses"));
  } else if (node.ticket && !node.ticket.allows.includes("read")) {
    badges.push(badge("quiet", "Not watched: the ticket may not read"));
  }
  if (badges.length === 0 && node.health) return h("small", {}, count(node.health.hooks, "hook"));
  return h("div", { class: "badges" }, badges);
}

/** @param {boolean} editable */
function welcome(editable) {
  const step = (/** @type {string} */ text, /** @type {string} */ command) =>
    h("li", {}, stack(text, code(command)));
  return h(
    "section",
    { class: "card welcome" },
    h("img", { src: "/page/icon.svg", alt: "" }),
    h("h1", {}, "No node yet"),
    h(
      "p",
      {},
      "The console reaches a node with a ticket, wherever it is. Nodes appear here by themselves.",
    ),
    h(
      "ul",
      {},
      step("Start a node on this machine", "rns-ctl node"),
      step("Or make a ticket on another, and add it here", "rns-ctl ticket create --allow admin"),
    ),
    editable && button("Add a node", addNode, { look: "primary" }),
  );
}

function addNode() {
  const ticket = h("textarea", { name: "ticket", required: true, rows: 5, spellcheck: "false" });
  formDialog({
    title: "Add a node",
    verb: "Add",
    body: [
      input("Name", "name", { required: true, placeholder: "roof" }),
      labelled("Ticket", ticket, "It is saved with your fleet, as by rns-ctl fleet add."),
      choice({ type: "checkbox", name: "replace" }, "Replace the ticket of a node of this name"),
    ],
    submit: async (entries) => {
      const names = await askConsole("/fleet/add", {
        name: entries.text("name").trim(),
        ticket: entries.text("ticket"),
        replace: entries.all("replace").length > 0,
      });
      return `Added ${names.join(", ")}.`;
    },
  });
}
