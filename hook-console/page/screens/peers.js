// Who is connected, and who is shut out.

import { h } from "../core/dom.js";
import { Query } from "../core/query.js";
import { amount, exact, relative, span, speed, tally } from "../core/words.js";
import { button, card, code, empty, loaded, search, stack, table } from "../parts/basics.js";
import { formDialog, input, LIFETIMES, select } from "../parts/forms.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { BanInfo, PeerInfo } from "../types/operations.js" */

const MOST_SHOWN = 100;

/** @param {Visit} visit */
export function peersScreen(visit) {
  let filter = "";
  /** Rows keep their places while the pointer is on them, so that a click hits the peer that was meant. */
  let isHeld = false;
  /** @type {number[]} */
  let order = [];
  const peers = new Query(visit, ["read", "bans"], 2, () => visit.ask("/peer/list", {}));
  const bans = new Query(visit, ["read", "bans"], 5, () => visit.ask("/peer/bans", {}));
  /** @type {(...texts: string[]) => boolean} */
  const matches = (...texts) =>
    texts.some((text) => text.toLowerCase().includes(filter.toLowerCase()));

  const connected = (/** @type {PeerInfo[]} */ all) => {
    const shown = all.filter((peer) => matches(peer.address, peer.listener));
    const places = new Map(order.map((id, place) => [id, place]));
    const place = (/** @type {PeerInfo} */ peer) => places.get(peer.id) ?? order.length;
    shown.sort((a, b) => (isHeld ? place(a) - place(b) : b.rx_rate - a.rx_rate || a.id - b.id));
    order = shown.map((peer) => peer.id);
    if (shown.length === 0)
      return empty(all.length ? "No peer matches." : "Nobody is connected to a listener.");
    const holding = {
      onpointermove: () => void (isHeld = true),
      onpointerleave: () => void (isHeld = false),
    };
    return h("div", holding, peerTable(visit, shown.slice(0, MOST_SHOWN)), rest(shown.length));
  };
  const banned = (/** @type {BanInfo[]} */ all) => {
    const shown = all.filter((ban) => matches(ban.range, ban.reason));
    if (shown.length === 0) return empty(all.length ? "No ban matches." : "Nobody is banned.");
    return [banTable(visit, shown.slice(0, MOST_SHOWN)), rest(shown.length)];
  };
  return () => [
    card(
      "Peers",
      search("Filter by address", (text) => (filter = text)),
      loaded(peers, connected),
    ),
    card(
      "Bans",
      button("Ban an address", () => ban(visit, ""), { obstacle: visit.obstacle("bans") }),
      loaded(bans, banned),
    ),
  ];
}

/** @param {number} total */
function rest(total) {
  const text = `The first ${MOST_SHOWN} of ${exact(total)}. Filter to see others.`;
  return h("footer", {}, total > MOST_SHOWN && h("small", {}, text));
}

/**
 * @param {Visit} visit
 * @param {PeerInfo[]} peers
 */
function peerTable(visit, peers) {
  const obstacle = visit.obstacle("bans");
  const tools = (/** @type {PeerInfo} */ { id, address }) => {
    const kick = async () => {
      await visit.change("/peer/kick", { peer: String(id) });
      return `Kicked ${address}.`;
    };
    const withoutPort = address
      .replace(/^\[(.*?)(%.*)?\]:\d+$/, "$1")
      .replace(/^([\d.]+):\d+$/, "$1");
    return [
      button("Kick", kick, { obstacle, label: `Kick ${address}` }),
      button("Ban", () => ban(visit, withoutPort), {
        obstacle,
        look: "danger",
        label: `Ban ${address}`,
      }),
    ];
  };
  return table(peers, (peer) => peer.id, [
    ["Address", (peer) => stack(code(peer.address), `${peer.listener} · ${span(peer.age)}`)],
    ["In", (peer) => speed(peer.rx_rate / 8), "number"],
    ["Out", (peer) => speed(peer.tx_rate / 8), "number"],
    ["Announces", (peer) => amount(peer.announces), "number"],
    ["Dropped", (peer) => tally(peer.dropped) || "–", "wide"],
    ["Actions", tools, "actions"],
  ]);
}

/**
 * @param {Visit} visit
 * @param {BanInfo[]} bans
 */
function banTable(visit, bans) {
  const lift = (/** @type {BanInfo} */ { range }) => {
    const act = async () => {
      await visit.change("/peer/unban", { range });
      return `${range} may connect again.`;
    };
    return button("Unban", act, { obstacle: visit.obstacle("bans"), label: `Unban ${range}` });
  };
  return table(bans, (own) => own.range, [
    [
      "Range",
      (own) => stack(code(own.range), `by ${own.hook ?? "an operator"}, ${relative(own.since)}`),
    ],
    ["Ends", (own) => (own.until ? relative(own.until) : "never")],
    ["Turned away", (own) => amount(own.refused), "number"],
    ["Reason", (own) => own.reason || "–", "wide"],
    ["Actions", lift, "actions"],
  ]);
}

/**
 * @param {Visit} visit
 * @param {string} value
 */
function ban(visit, value) {
  formDialog({
    title: "Ban an address",
    verb: "Ban",
    isDangerous: true,
    body: [
      input("Address or range", "range", { value, required: true, placeholder: "192.0.2.0/24" }),
      select("For", "duration", [...LIFETIMES, ["Good", ""]], 86400),
      input("Reason", "reason"),
    ],
    submit: async (entries) => {
      const range = entries.text("range").trim();
      await visit.change("/peer/ban", {
        range,
        duration: entries.number("duration"),
        reason: entries.text("reason"),
      });
      return `Banned ${range}.`;
    },
  });
}
