// The ticket with which the console reaches a node, and those that the node knows.

import { h, svg } from "../core/dom.js";
import { Query } from "../core/query.js";
import { askConsole } from "../core/socket.js";
import { now, reason, relative } from "../core/words.js";
import {
  badge,
  button,
  card,
  code,
  empty,
  facts,
  loaded,
  notice,
  stack,
  table,
} from "../parts/basics.js";
import {
  choice,
  confirmFirst,
  copyable,
  dialog,
  Entries,
  formDialog,
  input,
  labelled,
  LIFETIMES,
  select,
} from "../parts/forms.js";
import { webhooksOf } from "./triggers.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { RevealedTicket, TicketDescription, TicketWish } from "../types/console.js" */
/** @import { TicketInfo } from "../types/operations.js" */

const SCOPES = {
  read: "Stats, hooks, peers, paths",
  logs: "The hooks’ logs",
  trigger: "Run Tick hooks",
  configure: "Parameters, maps, switches",
  reload: "Replace loaded hooks",
  load: "Load and unload hooks",
  bans: "Kick and ban peers",
  peer: "Exchange packets, as another node",
  paths: "Drop paths, send probes",
  blackhole: "Blackhole identities",
  capture: "Record packets",
  inject: "Send packets",
  tickets: "Revoke, read the audit log",
  admin: "Everything",
};

/** @param {Visit} visit */
export function ticketsScreen(visit) {
  const known = new Query(visit, ["tickets"], 5, () => visit.ask("/ticket/list", {}));
  const webhooks = webhooksOf(visit, undefined);
  return () => {
    const own = visit.summary.ticket;
    const reveal = async () =>
      show("Your ticket", await askConsole("/ticket/reveal", { node: visit.name }));
    const tools = [
      button("Inspect a ticket", inspect),
      own && button("Show with its secret", reveal),
      button(own ? "Narrow" : "Make a ticket", () => narrow(visit), { look: "primary" }),
    ];
    const owner = h(
      "p",
      { class: "text" },
      "You are this node’s owner, on its own machine, and need no ticket.",
    );
    return [
      card("Your access", tools, own ? describe(own) : owner),
      card(
        "Tickets that the node knows",
        undefined,
        loaded(known, (all) => list(visit, all)),
      ),
      card("Webhooks", undefined, webhooks.view()),
    ];
  };
}

/** @param {TicketDescription} ticket */
function describe(ticket) {
  const where = ticket.nodes.map((node) =>
    stack(code(node.id.slice(0, 10)), node.routes.join(", ")),
  );
  return h(
    "div",
    {},
    !ticket.intact && notice("bad", "This ticket has been altered, so no node will accept it."),
    h("p", { class: "sentence" }, ticket.sentence),
    facts([
      ["Id", code(ticket.id)],
      ["Label", ticket.label],
      [
        "Scopes",
        h(
          "div",
          { class: "badges" },
          ticket.scopes.map((scope) => badge("info", scope)),
        ),
      ],
      [ticket.expires > now() ? "Expires" : "Expired", relative(ticket.expires)],
      ["Reaches", where],
    ]),
  );
}

/**
 * @param {Visit} visit
 * @param {TicketInfo[]} tickets
 */
function list(visit, tickets) {
  if (tickets.length === 0) return empty("It has neither issued nor seen one.");
  const parents = new Map(tickets.map(({ id, parent }) => [id, parent]));
  /** @type {(id: string | null | undefined, ancestor: string, depth?: number) => boolean} */
  const descends = (id, ancestor, depth = 8) =>
    !!id && depth > 0 && (id === ancestor || descends(parents.get(id), ancestor, depth - 1));
  const revoker = (/** @type {TicketInfo} */ { id, label }) => {
    const own = visit.summary.ticket;
    const warning = own?.grants.includes(id)
      ? " That includes the console’s own: you will lose this node."
      : "";
    const consequence = `It ends at once, with all that were narrowed from it.${warning}`;
    const ask = () =>
      confirmFirst(`Revoke ${label || id.slice(0, 12)}?`, consequence, "Revoke", async () => {
        await visit.change("/ticket/revoke", { id });
        return "Revoked the ticket.";
      });
    const obstacle =
      own?.revokes_own_only && !descends(id, own.id)
        ? "Your ticket may revoke only those narrowed from it."
        : visit.obstacleToAll("tickets");
    return button("Revoke", ask, {
      obstacle,
      look: "danger",
      label: `Revoke ${label || id.slice(0, 12)}`,
    });
  };
  const name = (/** @type {TicketInfo} */ { id, label, parent }) => {
    const note =
      id === visit.summary.ticket?.id ? " · yours" : parent ? ` · from ${parent.slice(0, 8)}` : "";
    return stack(h("b", {}, label || "No label"), [code(id.slice(0, 12)), note]);
  };
  const limits = (/** @type {TicketInfo} */ { hooks, uses, used }) =>
    [hooks && `hooks ${hooks}`, uses && `${used} of ${uses} uses spent`]
      .filter(Boolean)
      .join(" · ");
  const validFirst = tickets.toSorted(
    (a, b) => Number(b.status === "valid") - Number(a.status === "valid"),
  );
  return [
    table(validFirst.slice(0, 200), (ticket) => ticket.id, [
      ["Ticket", name],
      ["Status", (ticket) => badge(ticket.status === "valid" ? "good" : "quiet", ticket.status)],
      ["Expires", (ticket) => relative(ticket.expires)],
      ["Allows", (ticket) => stack(ticket.scopes.join(", "), limits(ticket)), "wide"],
      ["Actions", (ticket) => ticket.status === "valid" && revoker(ticket), "actions"],
    ]),
    h(
      "footer",
      {},
      tickets.length > 200 && h("small", {}, "The first 200. rns-ctl ticket list has all."),
    ),
  ];
}

function inspect() {
  const area = h("textarea", { name: "ticket", required: true, rows: 5, spellcheck: "false" });
  formDialog({
    title: "Inspect a ticket",
    verb: "Inspect",
    body: [labelled("Ticket", area, "It is read on this machine, and sent to no node.")],
    submit: async (entries) => {
      const ticket = await askConsole("/ticket/inspect", { ticket: entries.text("ticket") });
      dialog("What it allows", h("div", { class: "body" }, describe(ticket)));
    },
  });
}

/** @param {Visit} visit */
function narrow(visit) {
  const own = visit.summary.ticket;
  /** @type {(entries: Entries) => TicketWish} */
  const wish = (entries) => ({
    node: visit.name,
    scopes: entries.all("scope"),
    expires_in: entries.number("lifetime"),
    hooks: entries.optional("hooks"),
    uses: entries.number("uses"),
    role: entries.optional("role"),
    payload: entries.text("payload") || undefined,
    leases_only: entries.all("lease").length > 0,
    label: entries.text("label"),
  });
  const sentence = h("output", { class: "sentence", "aria-label": "What it will allow" });
  let latest = 0;
  const explain = async () => {
    const [turn, form] = [++latest, sentence.form];
    if (!form) return;
    const preview = askConsole("/ticket/preview", wish(new Entries(form)));
    const [text, look] = await preview.then(
      (answer) => [answer.sentence, "sentence"],
      (error) => [`${reason(error)}.`, "sentence bad"],
    );
    if (turn === latest) Object.assign(sentence, { textContent: text, className: look });
  };

  const scope = (/** @type {[string, string]} */ [value, help]) => {
    const disabled = !visit.allows(value);
    const checked = value === "read" && !disabled;
    return choice(
      { type: "checkbox", name: "scope", value, disabled, checked },
      value,
      disabled ? "Yours lacks it" : help,
    );
  };
  /** @type {[string, string | number][]} */
  const lifetimes = LIFETIMES.filter(([, seconds]) => !own || now() + seconds < own.expires);
  lifetimes.push(own ? ["As long as yours", ""] : ["1 year", 365 * 86400]);
  /** @type {[string, string][]} */
  const roles = [
    ["The usual", ""],
    ["observer", "observer"],
    ["filter", "filter"],
    ["trusted", "trusted"],
  ];
  const fields = h(
    "div",
    { class: "screen", oninput: explain },
    h(
      "fieldset",
      { class: "scopes" },
      h("legend", {}, "It may"),
      Object.entries(SCOPES).map(scope),
    ),
    h(
      "div",
      { class: "columns three" },
      input("Label", "label", { placeholder: "Who it is for", maxlength: 64 }),
      select("It lasts", "lifetime", lifetimes, 86400),
      input("Uses", "uses", { type: "number", min: 1, placeholder: own?.uses ?? "Any number" }),
      input("Only hooks named", "hooks", { placeholder: own?.hooks ?? "Any" }),
      select("Highest role", "role", roles),
      input("Fixed payload", "payload", { placeholder: "None" }),
    ),
    choice({ type: "checkbox", name: "lease" }, "Hooks that it loads end when it does"),
  );
  formDialog({
    title: own ? "Narrow your ticket" : "Make a ticket",
    verb: "Make it",
    body: [fields, sentence],
    submit: async (entries) => {
      show("The new ticket", await askConsole("/ticket/make", wish(entries)));
      if (!own) visit.refresh();
    },
  });
  explain();
}

/**
 * @param {string} title
 * @param {RevealedTicket} revealed
 */
function show(title, { ticket, about, qr }) {
  const picture = qr ? qrCode(qr) : empty("It is too long for a QR code.");
  const routes = about.nodes.flatMap((node) => node.routes).join(", ");
  dialog(
    title,
    h(
      "div",
      { class: "body" },
      h("p", { class: "sentence" }, about.sentence),
      picture,
      copyable("The ticket, which is a secret", ticket),
      h("small", {}, `Id ${about.id}. It leads to ${routes}.`),
    ),
  );
}

/** @param {string[]} rows */
function qrCode(rows) {
  const dark = rows.flatMap((row, y) =>
    [...row.matchAll(/1+/g)].map(
      (run) => `M${run.index} ${y}h${run[0].length}v1h-${run[0].length}z`,
    ),
  );
  // Readers need a margin of four modules.
  const viewBox = `-4 -4 ${rows.length + 8} ${rows.length + 8}`;
  const attributes = { class: "qr", viewBox, role: "img", "aria-label": "The ticket as a QR code" };
  return svg("svg", attributes, svg("path", { d: dark.join("") }));
}
