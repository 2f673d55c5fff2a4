// The dialogs that load and change a hook.

import { toBase64 } from "../core/bytes.js";
import { h } from "../core/dom.js";
import { size } from "../core/words.js";
import { badge, notice, prose } from "../parts/basics.js";
import { choice, DEADLINES, dialog, formDialog, input, labelled, select } from "../parts/forms.js";
import { address } from "../parts/standing.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { Entries } from "../parts/forms.js" */
/** @import { HookDetail, ParamInfo, Source, StockInfo } from "../types/operations.js" */

const LONGEST_MODULE = 8 << 20;

/** @param {Visit} visit */
export async function chooseStock(visit) {
  const offer = (/** @type {StockInfo} */ stock) => {
    const onclick = () => {
      close();
      load(visit, stock.name, stock.about, stock.params, async () => ({ stock: stock.name }));
    };
    const role = badge("quiet", stock.role ?? "not allowed here");
    const title = h("span", {}, h("b", {}, stock.name), role);
    return h("button", { type: "button", onclick }, title, h("small", {}, prose(stock.about)));
  };
  const all = await visit.ask("/hook/stock", {});
  const close = dialog("Load a stock hook", h("div", { class: "body offers" }, all.map(offer)));
}

/**
 * @param {Visit} visit
 * @param {File} file
 */
export function loadFile(visit, file) {
  const name = file.name.replace(/\.[^.]*$/, "").replace(/[^\w.-]/g, "_");
  load(visit, name, `${file.name}, ${size(file.size)}`, undefined, () => read(file));
}

/**
 * Changes a hook's parameters or module, at once or in a shadow beside it.
 * @param {Visit} visit
 * @param {HookDetail} hook
 */
export async function changeHook(visit, hook) {
  // A form is not worth one of a ticket's uses.
  const hasForm = hook.source.startsWith("stock:") && visit.summary.pace !== "counted";
  const stock = hasForm ? await visit.ask("/hook/stock", {}) : [];
  const declared = stock.find((own) => `stock:${own.name}` === hook.source)?.params;
  const mayReload = visit.allows("reload");
  const picker = h("input", { type: "file", accept: ".wasm,.wat" });
  formDialog({
    title: `Change ${hook.name}`,
    verb: "Change",
    body: [
      manner(visit, mayReload, !hook.shadow),
      parameters(
        declared?.filter((own) => !hook.secrets.includes(own.name)),
        hook.params,
      ),
      h(
        "div",
        { class: "columns" },
        priority(hook.priority),
        mayReload && labelled("A new module", picker),
      ),
    ],
    submit: async (entries) => {
      const { name } = hook;
      const params = entered(entries);
      const unset = Object.keys(hook.params).filter((key) => !Object.hasOwn(params, key));
      const { shadow, confirm_within } = chosenManner(entries);
      const change = { params, unset, priority: entries.number("priority"), confirm_within };
      const file = picker.files?.[0];
      if (file || shadow || !visit.allows("configure")) {
        const module = file && (await read(file));
        await visit.change("/hook/reload", { name, spec: { ...change, module, shadow } });
      } else {
        await visit.change("/hook/set", { name, ...change });
      }
      return shadow ? `The change to ${name} runs as a shadow.` : `Changed ${name}.`;
    },
  });
}

/**
 * @param {Visit} visit
 * @param {string} name
 * @param {string} about
 * @param {ParamInfo[] | undefined} declared
 * @param {() => Promise<Source>} source
 */
function load(visit, name, about, declared, source) {
  formDialog({
    title: `Load ${name}`,
    verb: "Load",
    body: [
      h("p", {}, prose(about)),
      h(
        "div",
        { class: "columns" },
        input("Name", "name", { value: name, required: true }),
        priority(0),
      ),
      manner(visit, true, true),
      parameters(declared, {}),
    ],
    submit: async (entries) => {
      const spec = {
        module: await source(),
        params: entered(entries),
        priority: entries.number("priority"),
      };
      const name = entries.text("name").trim();
      const hook = await visit.change("/hook/load", {
        name,
        spec: { ...spec, ...chosenManner(entries) },
      });
      if (visit.allows("read")) location.hash = address(visit.name, "hooks", hook.name);
      return `Loaded ${hook.name}${hook.shadow ? " as a shadow" : ""}.`;
    },
  });
}

/** @param {File} file */
async function read(file) {
  if (file.size > LONGEST_MODULE) throw new Error("A module has at most 8 MiB.");
  return { bytes: toBase64(new Uint8Array(await file.arrayBuffer())) };
}

/** @param {number} value */
function priority(value) {
  return input("Priority (higher runs first)", "priority", { type: "number", step: 1, value });
}

/**
 * A field for each declared parameter, or else free lines.
 * @param {ParamInfo[] | undefined} declared
 * @param {Record<string, string>} set
 */
function parameters(declared, set) {
  if (!declared) {
    const lines = Object.entries(set).map(([key, value]) => `${key}=${value}`);
    const area = h("textarea", { name: "lines", rows: 3, spellcheck: "false" }, lines.join("\n"));
    return labelled("Parameters", area, "KEY=VALUE, one to a line.");
  }
  const field = (/** @type {ParamInfo} */ { name, default: usual, help }) => {
    // Left blank, a parameter has its default. So one that is set to nothing is written "".
    const value = set[name] === "" ? '""' : set[name];
    const own = { name: `param:${name}`, placeholder: usual, spellcheck: "false" };
    if (value?.includes("\n")) return labelled(name, h("textarea", own, value), help);
    return input(name, own.name, { ...own, value }, help);
  };
  return h(
    "fieldset",
    { class: "columns parameters" },
    h(
      "legend",
      {},
      "Parameters ",
      h("small", {}, 'Blank keeps the default. For nothing, write "".'),
    ),
    declared.map(field),
  );
}

/** @param {Entries} entries */
function entered(entries) {
  /** @type {[string, string][]} */
  const pairs = [];
  for (const line of entries
    .text("lines")
    .split(/\r?\n/)
    .filter((own) => own.trim())) {
    const at = line.indexOf("=");
    if (at < 1) throw new Error(`Write “${line}” as KEY=VALUE.`);
    pairs.push([line.slice(0, at).trim(), line.slice(at + 1)]);
  }
  for (const key of entries.data.keys()) {
    const value = entries.text(key);
    if (key.startsWith("param:") && value)
      pairs.push([key.slice("param:".length), value === '""' ? "" : value]);
  }
  return Object.fromEntries(pairs);
}

/**
 * How a change takes effect. The safest that is possible is chosen at first.
 * @param {Visit} visit
 * @param {boolean} asShadow Whether it can run as a shadow.
 * @param {boolean} asLive Whether it can run live.
 */
function manner(visit, asShadow, asLive) {
  /** @type {(value: string, checked: boolean, disabled: boolean) => import("../core/dom.js").Attributes} */
  const option = (value, checked, disabled) => ({
    type: "radio",
    name: "manner",
    value,
    checked,
    disabled,
  });
  return h(
    "fieldset",
    { class: "manner" },
    h("legend", {}, "How it runs"),
    choice(
      option("shadow", asShadow, !asShadow),
      "As a shadow",
      "It sees real traffic, and has no effect.",
    ),
    choice(
      option("trial", !asShadow, !asLive),
      "Live, with a deadline",
      "The node undoes it unless you confirm.",
    ),
    choice(option("live", false, !asLive), "Live", "At once, and for good."),
    select("Deadline", "within", DEADLINES, visit.summary.over_reticulum ? 1800 : 300),
    cutWarning(visit),
  );
}

/** @param {Visit} visit */
export function cutWarning(visit) {
  const text = "You reach this node across the mesh. A hook that drops packets can cut you off.";
  return visit.summary.over_reticulum && notice("warn", text);
}

/** @param {Entries} entries */
function chosenManner(entries) {
  const chosen = entries.text("manner");
  return {
    shadow: chosen === "shadow",
    confirm_within: chosen === "trial" ? entries.number("within") : undefined,
  };
}
