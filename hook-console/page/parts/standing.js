// How nodes and hooks stand, in the same words on every screen.

import { h } from "../core/dom.js";
import { state } from "../core/state.js";
import { now, relative, span } from "../core/words.js";
import { badge } from "./basics.js";

/** @import { NodeSummary } from "../types/console.js" */
/** @import { HookInfo, Stats } from "../types/operations.js" */
/** @import { Tone } from "./basics.js" */

const EXPIRES_SOON = 3 * 86400;

/** @param {string[]} parts A node's name, a tab and perhaps a hook. */
export function address(...parts) {
  return `#/${parts.map(encodeURIComponent).join("/")}`;
}

/** @param {NodeSummary} node */
export function reachOf(node) {
  const reach = node.reach === "up" && state.socket !== "open" ? "stale" : node.reach;
  /** @type {Record<NodeSummary["reach"], [Tone, string]>} */
  const looks = {
    connecting: ["quiet", "Connecting"],
    up: ["good", "Up"],
    stale: ["bad", node.last_seen ? "Stale" : "Unreachable"],
    refused: ["bad", "Refused"],
  };
  const [tone, text] = looks[reach];
  return h("span", { class: `reach ${tone}` }, text);
}

/**
 * What an operator should look at, the worst first.
 * @param {NodeSummary} node
 */
export function troublesOf(node) {
  const { reach, last_seen, problem, health, health_problem, safe_mode, ticket, uses_left } = node;
  /** @type {{ tone: Tone, text: string, detail?: string | null }[]} */
  const troubles = [];
  const left = ticket ? ticket.expires - now() : Infinity;
  if (left <= 0) {
    troubles.push({ tone: "bad", text: "Ticket expired" });
  } else if (reach === "refused") {
    troubles.push({ tone: "bad", text: "Ticket refused", detail: problem });
  } else if (reach === "stale") {
    const text = last_seen ? `Last seen ${relative(last_seen)}` : "No answer yet";
    troubles.push({ tone: "bad", text, detail: problem });
  }
  if (reach === "up") {
    if (safe_mode) troubles.push({ tone: "bad", text: "Safe mode", detail: safe_mode });
    if (health_problem) troubles.push({ tone: "bad", text: "No stats", detail: health_problem });
    if (uses_left === 0) troubles.push({ tone: "bad", text: "Ticket used up" });
    for (const { name, why } of health?.stopped ?? []) {
      troubles.push({ tone: "bad", text: `Hook ${name} ${why}` });
    }
    for (const { name, why } of health?.down ?? []) {
      troubles.push({ tone: "warn", text: `${name} is down`, detail: why });
    }
    for (const name of health?.unconfirmed ?? []) {
      troubles.push({ tone: "warn", text: `${name} unconfirmed` });
    }
  }
  if (left > 0 && left < EXPIRES_SOON) {
    troubles.push({ tone: "warn", text: `Ticket expires in ${span(left)}` });
  }
  return troubles;
}

/** @param {HookInfo} hook */
export function statusOf({ status, shadow, reason }) {
  if (status === "active") return shadow ? badge("info", "shadow") : badge("good", "active");
  const tone = status === "disabled" || status === "starting" ? "quiet" : "bad";
  return badge(tone, shadow ? `shadow, ${status}` : status, reason);
}

/**
 * The same hook in other stats.
 * @param {Stats} stats
 * @param {HookInfo} hook
 */
export function sameHook(stats, { name, shadow }) {
  return stats.hooks.find((own) => own.name === name && own.shadow === shadow);
}
