// One node while its screens are shown: what may be asked of it, and its latest stats.

import { request, start } from "./socket.js";
import { redraw, state } from "./state.js";
import { now, reason } from "./words.js";

/** @import { NodeSummary } from "../types/console.js" */
/** @import { Operations, Stats } from "../types/operations.js" */
/**
 * A change that the node undoes unless it is confirmed.
 * @typedef {{ kind: "hook" | "interface", name: string, at: number, total: number }} Deadline
 */

const LIVE_SAMPLES = 300;
const ROLES = ["observer", "filter", "trusted"];

export class Visit {
  /** The last few stats, from which rates come. @type {Stats[]} */
  recent = [];
  /** For the live charts. @type {{ time: number, uptime: number, traffic: Stats["traffic"] }[]} */
  samples = [];
  /** @type {Map<string, Deadline>} */
  deadlines = new Map();
  /** Why there are no stats. */
  problem = "";
  /** What the present screen keeps up to date. @type {Set<{ tick(): void, load(): void }>} */
  sources = new Set();
  /** @type {(() => void) | undefined} */
  #stopWatching;
  #askedOn = "";
  #hasLeft = false;

  /** @param {NodeSummary} summary */
  constructor(summary) {
    this.summary = summary;
    this.name = summary.name;
  }

  get stats() {
    return this.recent.at(-1);
  }

  get isUp() {
    return state.socket === "open" && this.summary.reach === "up";
  }

  /** It differs for each connection from the page to the node. */
  get connection() {
    return `${state.sockets} ${this.summary.connections}`;
  }

  /** @param {string[]} scopes One of them is enough. */
  allows(...scopes) {
    const ticket = this.summary.ticket;
    return !ticket || scopes.some((scope) => ticket.allows.includes(scope));
  }

  /**
   * Why something that needs one of these scopes cannot be done now, if it cannot.
   * @param {string[]} scopes
   */
  obstacle(...scopes) {
    if (!this.allows(...scopes)) {
      return `Your ticket does not allow this. It needs the scope “${scopes.join("” or “")}”.`;
    }
    if (this.summary.uses_left === 0) return "Your ticket has no uses left.";
    return this.isUp ? undefined : "The node is not reachable now.";
  }

  /**
   * As `obstacle`, for what concerns the whole node.
   * @param {string} scope
   */
  obstacleToAll(scope) {
    const pattern = this.summary.ticket?.hooks;
    return pattern ? `Your ticket is confined to hooks named “${pattern}”.` : this.obstacle(scope);
  }

  /**
   * As `obstacle`, for a change to a hook.
   * @param {{ role: string, protected: boolean }} hook
   * @param {string[]} scopes
   */
  obstacleToHook(hook, ...scopes) {
    const ticket = this.summary.ticket;
    if (ticket && hook.protected) return "This hook is protected, so no ticket can change it.";
    // Only the node can compare roles of its own policy.
    const rank = ROLES.indexOf(ticket?.role ?? "");
    if (rank >= 0 && ROLES.indexOf(hook.role) > rank) {
      return `This hook has the role “${hook.role}”, and your ticket reaches only “${ticket?.role}”.`;
    }
    return this.obstacle(...scopes);
  }

  /**
   * @template {keyof Operations} Path
   * @param {Path} path
   * @param {Operations[Path]["input"]} input
   * @returns {Promise<Operations[Path]["output"]>}
   */
  ask(path, input) {
    if (this.#hasLeft) return Promise.reject(new Error("The node’s page has been left."));
    return request(`/${this.name}${path}`, input);
  }

  /**
   * As `ask`, and then brings the screen up to date.
   * @template {keyof Operations} Path
   * @param {Path} path
   * @param {Operations[Path]["input"]} input
   */
  async change(path, input) {
    const output = await this.ask(path, input);
    if ("module" in output && !output.shadow) {
      this.noteDeadline("hook", output.name, output.confirm_within);
    }
    if (this.summary.pace !== "counted") this.refresh();
    return output;
  }

  /** Asks now for all that the screen shows. */
  refresh() {
    for (const source of this.sources) source.load();
  }

  /** Runs each second, and whenever the fleet has news. */
  tick() {
    for (const [key, { at }] of this.deadlines) {
      if (at < now() - 1) this.deadlines.delete(key);
    }
    if (state.socket !== "open" || document.hidden) return;
    for (const source of this.sources) source.tick();
    if (!this.isUp) return;
    if (this.summary.pace === "live" && this.allows("read") && this.#askedOn !== this.connection) {
      this.#watch();
    }
  }

  leave() {
    this.#hasLeft = true;
    this.#stopWatching?.();
  }

  /**
   * How fast a total has been rising over the last few seconds, if that is known.
   * @param {(stats: Stats) => number | undefined} total
   */
  rate(total) {
    const [first, last] = [this.recent[0], this.stats];
    if (!first || !last || first === last || !this.isUp) return undefined;
    return Math.max(0, (total(last) ?? 0) - (total(first) ?? 0)) / (last.uptime - first.uptime);
  }

  /** @param {Stats} stats */
  take(stats) {
    // Totals start again with the node.
    const earlier = this.recent.filter((own) => own.uptime < stats.uptime);
    const isRecent = (/** @type {Stats} */ own) => own.uptime > stats.uptime - 3.5;
    this.recent = [
      ...(this.summary.pace === "live" ? earlier.filter(isRecent) : earlier.slice(-1)),
      stats,
    ];
    const sample = { time: now(), uptime: stats.uptime, traffic: stats.traffic };
    this.samples = [...this.samples.slice(-LIVE_SAMPLES), sample];
    this.problem = "";

    const hooks = stats.hooks.filter((hook) => !hook.shadow);
    for (const [key, { kind, name }] of this.deadlines) {
      if (kind === "hook" && !hooks.some((hook) => hook.name === name)) this.deadlines.delete(key);
    }
    for (const hook of hooks) this.noteDeadline("hook", hook.name, hook.confirm_within);
    for (const own of stats.interfaces.filter((own) => !own.listener)) {
      this.noteDeadline("interface", own.name, own.confirm_within);
    }
    redraw();
  }

  /**
   * @param {Deadline["kind"]} kind
   * @param {string} name
   * @param {number | null} seconds
   */
  noteDeadline(kind, name, seconds) {
    const key = `${kind} ${name}`;
    const known = this.deadlines.get(key);
    if (seconds === null) this.deadlines.delete(key);
    else if (!known || Math.abs(known.at - now() - seconds) > 2) {
      this.deadlines.set(key, { kind, name, at: now() + seconds, total: seconds });
    }
    redraw();
  }

  #watch() {
    this.#stopWatching?.();
    this.#askedOn = this.connection;
    this.#stopWatching = start(
      `/${this.name}/stats/watch`,
      {},
      {
        isSingle: false,
        onItem: (stats) => this.take(stats),
        onEnd: (error) => {
          this.problem = error ? reason(error) : "";
          setTimeout(() => (this.#askedOn = ""), 3000);
        },
      },
    );
  }
}
