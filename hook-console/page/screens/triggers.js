// Triggering a hook: now, or through a webhook.

import { decodeText, encodeText } from "../core/bytes.js";
import { h } from "../core/dom.js";
import { Query } from "../core/query.js";
import { askConsole } from "../core/socket.js";
import { relative } from "../core/words.js";
import { badge, button, card, code, empty, facts, notice, table } from "../parts/basics.js";
import { confirmFirst, copyable, dialog, formDialog, input } from "../parts/forms.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { Webhook } from "../types/console.js" */
/** @import { TriggerResult } from "../types/operations.js" */

/**
 * @param {Visit} visit
 * @param {string | undefined} hook Without one, all that the ticket reaches.
 */
export function triggerNow(visit, hook) {
  formDialog({
    title: hook ? `Trigger ${hook}` : "Trigger Tick hooks",
    verb: "Trigger",
    body: [input("Payload", "payload", {}, "Text for the hook. Blank sends the ticket’s own.")],
    submit: async (entries) => {
      const payload = entries.text("payload") ? encodeText(entries.text("payload")) : undefined;
      const { hooks } = await visit.change("/hook/trigger", { hook, payload });
      dialog("Triggered", h("div", { class: "body" }, hooks.map(result)));
    },
  });
}

/**
 * @param {Visit} visit
 * @param {string} hook
 */
export function triggersCard(visit, hook) {
  const webhooks = webhooksOf(visit, hook);
  const create = () =>
    formDialog({
      title: `A webhook for ${hook}`,
      verb: "Make it",
      body: [
        h("p", {}, "A URL of this console that triggers this hook, and can do nothing else."),
        visit.summary.pace === "counted" &&
          notice("warn", "Each call spends one of your ticket’s uses."),
        input("Fixed payload", "payload", {}, "Blank passes each request’s body on."),
      ],
      submit: async (entries) => {
        const payload = entries.text("payload") || undefined;
        const { path } = await askConsole("/webhook/create", { node: visit.name, hook, payload });
        webhooks.query.load();
        const advice = h(
          "p",
          {},
          "Send it a POST. It is shown only this once, and works while the console runs.",
        );
        dialog(
          "Your webhook",
          h("div", { class: "body" }, copyable("URL", location.origin + path), advice),
        );
      },
    });
  return () => {
    const obstacle = visit.obstacle("trigger");
    const tools = [
      button("New webhook", create, { obstacle }),
      button("Trigger", () => triggerNow(visit, hook), { obstacle, look: "primary" }),
    ];
    return card("Triggers", tools, webhooks.view());
  };
}

/**
 * The webhooks of one hook, or of all on the node, those that are gone included.
 * @param {Visit} visit
 * @param {string | undefined} hook
 */
export function webhooksOf(visit, hook) {
  const query = new Query(visit, [], 10, async () => {
    const all = await askConsole("/webhook/list", {});
    return all.filter((own) => own.node === visit.name && (!hook || own.hook === hook));
  });
  const remover = (/** @type {Webhook} */ { id }) => {
    const ask = () =>
      confirmFirst("Delete this webhook?", "Its URL stops working at once.", "Delete", async () => {
        await askConsole("/webhook/delete", { id });
        query.load();
        return "Deleted the webhook.";
      });
    return button("Delete", ask, { label: `Delete webhook ${id.slice(0, 8)}` });
  };
  const view = () => {
    if (!query.value?.length) return empty(query.problem || "There is no webhook.");
    return table(query.value, (own) => own.id, [
      ["Webhook", (own) => code(own.id.slice(0, 8))],
      ["Triggers", (own) => own.hook],
      ["Payload", (own) => (own.payload === null ? "The request’s body" : code(own.payload))],
      ["Made", (own) => relative(own.created)],
      ["Actions", remover, "actions"],
    ]);
  };
  return { query, view };
}

/** @param {TriggerResult} own */
function result({ hook, verdict, fault, logs, reply }) {
  return facts([
    ["Hook", [h("b", {}, hook), " ", verdict ? badge("good", verdict) : badge("bad", "fault")]],
    ["Fault", fault],
    ["Reply", reply && code(decodeText(reply))],
    ["Log", logs.length > 0 && logs.map((line) => h("div", {}, code(line)))],
  ]);
}
