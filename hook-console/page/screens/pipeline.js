// The points in the order in which a packet meets them, and what the hooks at each are doing.

import { h, svg } from "../core/dom.js";
import { statsOf } from "../core/query.js";
import { amount, perSecond } from "../core/words.js";
import { card, loaded } from "../parts/basics.js";
import { address, sameHook, statusOf } from "../parts/standing.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { HookInfo, Stats } from "../types/operations.js" */

/** @type {Record<string, string>} */
const POINTS = {
  PreIngress: "A packet has arrived",
  PostIngress: "It is about to be routed",
  AnnounceReceived: "An announce is genuine",
  PathUpdated: "The path table has changed",
  AnnounceRetransmit: "It is about to be passed on",
  LinkRequestReceived: "A link is asked for",
  LinkEstablished: "It has come up",
  LinkClosed: "It has ended",
  PreDispatch: "The node is about to act",
  SendOnInterface: "By sending on one interface,",
  BroadcastOnAllInterfaces: "or on all,",
  DeliverLocal: "or by delivering to itself,",
  TunnelSynthesize: "or by asking for a tunnel",
  PreEgress: "A packet is about to leave",
  PostDispatch: "It has left",
  Tick: "Each second, and on a trigger",
  PeerConnecting: "A peer is about to be taken",
  InterfaceUp: "An interface or peer has come",
  InterfaceDown: "It has gone",
  InterfaceConfigChanged: "An operator has changed it",
  BackbonePeerConnected: "A backbone peer has come",
  BackbonePeerDisconnected: "It has left",
  BackbonePeerIdleTimeout: "It was cut off for silence",
  BackbonePeerWriteStall: "It was cut off for not reading",
  BackbonePeerPenalty: "Its address was barred",
};

/** Each with the first and last of its points. @type {[string, string, string][]} */
const STAGES = [
  ["In", "PreIngress", "PostIngress"],
  ["Announces", "AnnounceReceived", "AnnounceRetransmit"],
  ["Links", "LinkRequestReceived", "LinkClosed"],
  ["Out", "PreDispatch", "PostDispatch"],
];

/** @param {Visit} visit */
export function pipelineScreen(visit) {
  const stats = statsOf(visit);
  return () => loaded(stats, (latest) => picture(visit, latest));
}

/**
 * @param {Visit} visit
 * @param {Stats} stats
 */
function picture(visit, stats) {
  // A later release may have points that this page does not know.
  const names = [
    ...new Set([...Object.keys(POINTS), ...stats.hooks.flatMap((hook) => hook.points)]),
  ];
  const point = (/** @type {string} */ name) => {
    const hooks = stats.hooks.filter((hook) => hook.points.includes(name));
    return h(
      "li",
      { class: hooks.length ? "point busy" : "point", "aria-label": name },
      h("div", {}, h("b", {}, name), h("small", {}, POINTS[name])),
      h(
        "div",
        { class: "attached" },
        hooks.map((hook) => attached(visit, hook, name)),
      ),
    );
  };
  const stage = (/** @type {(typeof STAGES)[0]} */ [title, first, last]) => {
    const points = names.slice(names.indexOf(first), names.indexOf(last) + 1);
    const isBranch = title === "Announces" || title === "Links";
    return h(
      "li",
      { class: isBranch ? "stage branch" : "stage" },
      h("h3", {}, title),
      h("ol", {}, points.map(point)),
    );
  };
  /** @type {(text: string, total: "rx_packets" | "tx_packets") => Node} */
  const end = (text, total) => {
    const rate = visit.rate((own) => own.traffic?.[total]);
    return h(
      "li",
      { class: "end" },
      text,
      h("b", {}, rate !== undefined && `${amount(rate)} packets/s`),
    );
  };
  const way = [
    end("From the interfaces", "rx_packets"),
    ...STAGES.map(stage),
    end("To the interfaces", "tx_packets"),
  ];
  return h(
    "div",
    { class: "pipeline" },
    card("A packet’s way", undefined, h("ol", { class: "way" }, way)),
    card(
      "Other events",
      undefined,
      h("ul", { class: "events" }, names.slice(names.indexOf("Tick")).map(point)),
    ),
  );
}

/**
 * @param {Visit} visit
 * @param {HookInfo} hook
 * @param {string} point
 */
function attached(visit, hook, point) {
  const rate = (/** @type {"passed" | "dropped"} */ verdict) =>
    visit.rate((stats) => sameHook(stats, hook)?.by_point?.[point]?.[verdict]);
  const [passed, dropped] = [rate("passed"), rate("dropped")];
  const share = (100 * (passed ?? 0)) / ((passed ?? 0) + (dropped ?? 0) || 1);
  const totals = hook.by_point?.[point];
  /** @type {(now: number | undefined, total: number | undefined) => string} */
  const figure = (now, total) =>
    now !== undefined ? perSecond(now) : total ? `${amount(total)} so far` : "–";
  return h(
    "a",
    {
      key: `${hook.name} ${hook.shadow}`,
      href: address(visit.name, "hooks", hook.name),
      class: hook.shadow && "shadow",
    },
    h(
      "div",
      {},
      h("b", {}, hook.name),
      (hook.shadow || hook.status !== "active") && statusOf(hook),
    ),
    svg(
      "svg",
      { viewBox: "0 0 100 1", preserveAspectRatio: "none", "aria-hidden": "true" },
      svg("rect", { class: "dropped", width: dropped ? 100 : 0, height: 1 }),
      svg("rect", { class: "passed", width: share, height: 1 }),
    ),
    h(
      "div",
      {},
      h("small", {}, `${hook.shadow ? "would pass" : "passes"} ${figure(passed, totals?.passed)}`),
      h(
        "small",
        { class: !!dropped && "bad" },
        `${hook.shadow ? "would drop" : "drops"} ${figure(dropped, totals?.dropped)}`,
      ),
    ),
  );
}
