// A node's traffic, now and over time, and its interfaces.

import { h } from "../core/dom.js";
import { Query, statsOf } from "../core/query.js";
import { amount, count, exact, now, perSecond, size, speed, tally } from "../core/words.js";
import { badge, button, card, empty, loaded, stack, table, tiles } from "../parts/basics.js";
import { chart } from "../parts/chart.js";
import { DEADLINES, formDialog, select } from "../parts/forms.js";

/** @import { Visit } from "../core/visit.js" */
/** @import { Slice } from "../parts/chart.js" */
/** @import { InterfaceInfo, Stats, Traffic } from "../types/operations.js" */

const RANGES = {
  Live: undefined,
  Hour: { last: 60 },
  Day: {},
  Month: { hourly: true },
};

/** @type {Parameters<typeof chart>[0][]} */
const CHARTS = [
  {
    title: "Traffic",
    format: speed,
    unit: 1 / 8,
    series: [
      { name: "In", total: "rx_bytes", color: "teal" },
      { name: "Out", total: "tx_bytes", color: "violet" },
    ],
  },
  {
    title: "Announces",
    format: perSecond,
    unit: 1,
    series: [{ name: "Checked", total: "announces", color: "blue" }],
  },
  {
    title: "Drops",
    format: perSecond,
    unit: 1,
    series: [
      { name: "By hooks", total: "dropped_by_hooks", color: "red" },
      { name: "By the node", total: "dropped_by_node", color: "amber" },
    ],
  },
];

/** @type {[reading: string, name: string, unit: string][]} */
const READINGS = [
  ["airtime_short", "Airtime", "%"],
  ["airtime_long", "Airtime, hour", "%"],
  ["channel_load_short", "Channel load", "%"],
  ["noise_floor", "Noise", " dBm"],
  ["interference", "Interference", " dBm"],
  ["rssi", "RSSI", " dBm"],
  ["snr", "SNR", " dB"],
  ["battery", "Battery", "%"],
  ["temperature", "Temperature", " °C"],
];

/** @param {Visit} visit */
export function overviewScreen(visit) {
  const stats = statsOf(visit);
  /** @type {keyof typeof RANGES} */
  let range = "Live";
  const history = new Query(visit, ["read"], 30, async () => {
    const wanted = RANGES[range];
    return wanted && (await visit.ask("/stats/history", wanted));
  });

  const chooser = (/** @type {keyof typeof RANGES} */ name) => {
    const onclick = () => {
      range = name;
      history.value = undefined;
      history.load();
    };
    return h("button", { type: "button", "aria-pressed": String(name === range), onclick }, name);
  };
  const overTime = () => {
    if (range !== "Live") return loaded(history, (periods) => charts(periods ?? [], 600));
    if (visit.summary.pace !== "live")
      return empty("Choose a span of time to see the node’s history.");
    return charts(liveSlices(visit), 30);
  };
  const names = /** @type {(keyof typeof RANGES)[]} */ (Object.keys(RANGES));
  return () =>
    loaded(stats, (latest) =>
      h(
        "div",
        { class: "screen" },
        figures(latest),
        card("Over time", h("div", { class: "segments" }, names.map(chooser)), overTime()),
        card("Interfaces", undefined, interfaces(visit, latest)),
      ),
    );
}

/** @param {Stats} stats */
function figures({ hooks, interfaces, path_count, traffic, hook_memory }) {
  const own = interfaces.filter((one) => !isPeer(one) && one.enabled);
  const up = own.filter((one) => one.online).length;
  const live = hooks.filter((hook) => !hook.shadow && hook.status !== "disabled");
  const active = live.filter((hook) => hook.status === "active").length;
  const peers = count(interfaces.filter(isPeer).length, "peer");
  return tiles([
    ["Interfaces up", `${up} of ${own.length}`, peers, up < own.length && "warn"],
    [
      "Hooks active",
      `${active} of ${live.length}`,
      size(hook_memory),
      active < live.length && "bad",
    ],
    ["Paths", exact(path_count), `${amount(traffic?.announces ?? 0)} announces checked`],
    ["Received", size(traffic?.rx_bytes ?? 0), `${size(traffic?.tx_bytes ?? 0)} sent`],
  ]);
}

/**
 * @param {Slice[]} slices
 * @param {number} shortest The least that the charts span, in seconds.
 */
function charts(slices, shortest) {
  const last = slices.at(-1);
  const to = last ? last.start + last.seconds : now();
  const from = Math.min(slices[0]?.start ?? to, to - shortest);
  return h(
    "div",
    { class: "charts" },
    CHARTS.map((own) => chart(own, slices, [from, to])),
  );
}

/**
 * What was carried between each two samples, unless the node restarted or was away in between.
 * @param {Visit} visit
 * @returns {Slice[]}
 */
function liveSlices({ samples }) {
  const latest = samples.at(-1)?.time ?? 0;
  return samples.flatMap((sample, index) => {
    const before = samples[index - 1];
    const seconds = before ? sample.uptime - before.uptime : 0;
    // A node of an earlier release has no such totals.
    if (!before?.traffic || seconds <= 0 || sample.time - before.time > 5) return [];
    const traffic = { ...sample.traffic };
    for (const name of /** @type {(keyof Traffic)[]} */ (Object.keys(traffic))) {
      traffic[name] = Math.max(0, traffic[name] - before.traffic[name]);
    }
    return sample.time > latest - 300 ? [{ start: sample.time - seconds, seconds, traffic }] : [];
  });
}

/** @param {InterfaceInfo} own */
function isPeer(own) {
  return Boolean(own.listener && own.address);
}

/**
 * A listener's row has the figures of its peers.
 * @param {Visit} visit
 * @param {Stats} stats
 */
function interfaces(visit, stats) {
  const rows = stats.interfaces.filter((own) => !isPeer(own));
  if (rows.length === 0) return empty("The node’s config has no interfaces.");
  /** @type {(all: Stats, row: InterfaceInfo) => InterfaceInfo[]} */
  const members = (all, row) =>
    all.interfaces.filter((own) => (isPeer(own) ? own.listener : own.name) === row.name);
  /** @type {(row: InterfaceInfo, total: "rx_bytes" | "tx_bytes") => Node} */
  const flow = (row, total) => {
    // Only those that are still there, since a peer that leaves takes its totals along.
    const present = new Set(members(stats, row).map((own) => own.id));
    const sum = (/** @type {Stats} */ all) =>
      members(all, row).reduce((bytes, own) => bytes + (present.has(own.id) ? own[total] : 0), 0);
    const rate = visit.rate(sum);
    return stack(rate === undefined ? "–" : speed(rate), size(sum(stats)));
  };
  const kind = (/** @type {InterfaceInfo} */ row) => {
    const peers = members(stats, row).filter(isPeer).length;
    const type = row.kind.replace("Interface", "");
    return [type, row.mode, peers > 0 && count(peers, "peer")].filter(Boolean).join(" · ");
  };
  const notes = (/** @type {InterfaceInfo} */ row) => {
    /** @type {Record<string, number>} */
    const dropped = {};
    for (const [why, packets] of members(stats, row).flatMap((own) =>
      Object.entries(own.dropped),
    )) {
      dropped[why] = (dropped[why] ?? 0) + packets;
    }
    const lost = tally(dropped);
    const note = row.cause ?? (lost && `Dropped: ${lost}`);
    return [Object.keys(row.radio ?? {}).length > 0 && radio(row), !!note && h("small", {}, note)];
  };
  return table(rows, (row) => `${row.name} ${row.listener}`, [
    ["Interface", (row) => stack(h("b", {}, row.name), kind(row))],
    ["State", condition],
    ["In", (row) => flow(row, "rx_bytes"), "number"],
    ["Out", (row) => flow(row, "tx_bytes"), "number"],
    ["Notes", notes, "wide"],
    [
      "Actions",
      (row) => !row.listener && !row.kind.startsWith("Local") && switcher(visit, row),
      "actions",
    ],
  ]);
}

/** @param {InterfaceInfo} row */
function condition(row) {
  if (!row.enabled) return badge("quiet", "off");
  return row.online ? badge("good", "up") : badge("warn", "down");
}

/** @param {InterfaceInfo} row */
function radio(row) {
  const reading = (/** @type {(typeof READINGS)[0]} */ [key, name, unit]) => {
    const value = row.radio?.[key];
    if (value === undefined) return undefined;
    return h("div", {}, h("dt", {}, name), h("dd", {}, `${Number(value.toFixed(1))}${unit}`));
  };
  return h("dl", { class: "radio" }, READINGS.map(reading));
}

/**
 * @param {Visit} visit
 * @param {InterfaceInfo} row
 */
function switcher(visit, { name, enabled }) {
  const on = async () => {
    await visit.change("/interface/enable", { name });
    return `Switched ${name} on.`;
  };
  const off = () =>
    formDialog({
      title: `Switch ${name} off?`,
      verb: "Switch off",
      isDangerous: true,
      body: [select("It comes back on unless you confirm within", "within", DEADLINES, 300)],
      submit: async (entries) => {
        const confirm_within = entries.number("within");
        await visit.change("/interface/disable", { name, confirm_within });
        visit.noteDeadline("interface", name, confirm_within ?? null);
      },
    });
  const text = enabled ? "Switch off" : "Switch on";
  return button(text, enabled ? off : on, {
    obstacle: visit.obstacleToAll("configure"),
    label: `${text} ${name}`,
  });
}
