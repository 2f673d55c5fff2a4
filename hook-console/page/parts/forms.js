// Dialogs, and the fields in them.

import { h } from "../core/dom.js";
import { redraw } from "../core/state.js";
import { reason } from "../core/words.js";
import { button, prose, toast } from "./basics.js";

/** @import { Attributes, Child } from "../core/dom.js" */

/**
 * Shows something until it is closed, and returns what closes it.
 * @param {string} title
 * @param {Child[]} body
 */
export function dialog(title, ...body) {
  /** @type {() => void} */
  const close = () => element.close();
  /** @type {() => void} */
  const remove = () => element.remove();
  const head = h(
    "header",
    {},
    h("h2", {}, title),
    button("✕", close, { look: "plain", label: "Close" }),
  );
  const element = h("dialog", { "aria-label": title, onclose: remove }, head, ...body);
  document.body.append(element);
  element.showModal();
  /** @type {HTMLElement | null} */
  const first = element.querySelector("input:not([type=radio]), textarea, select, [type=submit]");
  first?.focus();
  return close;
}

/**
 * A dialog with a form. It stays open, with the reason, until `submit` succeeds.
 * @param {object} form
 * @param {string} form.title
 * @param {string} form.verb What its button says.
 * @param {boolean} [form.isDangerous]
 * @param {Child[]} form.body
 * @param {(entries: Entries) => Promise<string | void>} form.submit It may say what was done.
 */
export function formDialog({ title, verb, isDangerous, body, submit }) {
  const problem = h("div", { class: "problem", role: "alert" });
  const go = h("button", { type: "submit", class: isDangerous ? "danger solid" : "primary" }, verb);
  const onsubmit = async (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    if (go.ariaBusy) return;
    go.ariaBusy = "true";
    problem.replaceChildren();
    try {
      const done = await submit(new Entries(form));
      close();
      if (done) toast(done);
    } catch (error) {
      problem.replaceChildren(h("p", {}, prose(reason(error))));
    }
    go.ariaBusy = null;
    redraw();
  };
  const foot = h(
    "footer",
    {},
    problem,
    button("Cancel", () => close()),
    go,
  );
  const form = h("form", { onsubmit }, h("div", { class: "body" }, ...body), foot);
  const close = dialog(title, form);
}

/**
 * Asks before something that is hard to undo.
 * @param {string} title
 * @param {string} consequence
 * @param {string} verb
 * @param {() => Promise<string>} act
 */
export function confirmFirst(title, consequence, verb, act) {
  formDialog({ title, verb, isDangerous: true, body: [h("p", {}, consequence)], submit: act });
}

/** What has been entered in a form. */
export class Entries {
  /** @param {HTMLFormElement} form */
  constructor(form) {
    this.data = new FormData(form);
  }

  /** @param {string} name */
  text(name) {
    return String(this.data.get(name) ?? "");
  }

  /** @param {string} name */
  optional(name) {
    return this.text(name).trim() || undefined;
  }

  /** @param {string} name */
  number(name) {
    return this.optional(name) === undefined ? undefined : Number(this.text(name));
  }

  /** @param {string} name */
  all(name) {
    return this.data.getAll(name).map(String);
  }
}

/**
 * @param {string} label
 * @param {Node} control
 * @param {string} [help]
 */
export function labelled(label, control, help) {
  const field = h("label", {}, h("span", {}, label), control);
  return h("div", { class: "field" }, field, !!help && h("small", {}, prose(help)));
}

/**
 * @param {string} label
 * @param {string} name
 * @param {Attributes} attributes
 * @param {string} [help]
 */
export function input(label, name, attributes = {}, help) {
  const own = { name, type: "text", autocomplete: "off", spellcheck: "false", ...attributes };
  return labelled(label, h("input", own), help);
}

/**
 * @param {string} label
 * @param {string} name
 * @param {[text: string, value: string | number][]} options
 * @param {string | number} [chosen]
 */
export function select(label, name, options, chosen) {
  const all = options.map(([text, value]) =>
    h("option", { value, selected: value === chosen }, text),
  );
  return labelled(label, h("select", { name }, all));
}

/**
 * A radio button or a checkbox.
 * @param {Attributes} attributes
 * @param {string} title
 * @param {string} [help]
 */
export function choice(attributes, title, help) {
  const text = h("span", {}, h("b", {}, title), h("small", {}, help));
  return h("label", { class: "choice" }, h("input", attributes), text);
}

/**
 * A secret that was asked for, ready to be copied.
 * @param {string} label
 * @param {string} text
 */
export function copyable(label, text) {
  const area = h("textarea", { readonly: true, rows: text.length > 200 ? 5 : 2 }, text);
  const copy = button("Copy", async () => {
    area.select();
    // Beyond loopback a browser has no clipboard for a page without TLS.
    if (!window.isSecureContext) return void (copy.textContent = "Now press Ctrl-C");
    await navigator.clipboard.writeText(text);
    copy.textContent = "Copied";
  });
  return h("div", { class: "copyable" }, labelled(label, area), copy);
}

/** @type {[string, number][]} */
export const DEADLINES = [
  ["1 minute", 60],
  ["5 minutes", 300],
  ["30 minutes", 1800],
  ["1 day", 86400],
];

/** @type {[string, number][]} */
export const LIFETIMES = [
  ["1 hour", 3600],
  ["1 day", 86400],
  ["7 days", 7 * 86400],
  ["30 days", 30 * 86400],
];
