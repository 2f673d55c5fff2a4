// An answer that a screen shows, and asks for again as often as the node may be asked.

import { redraw } from "./state.js";
import { now, reason } from "./words.js";

/** @import { Visit } from "./visit.js" */

/** @template Value */
export class Query {
  /** @type {Value | undefined} */
  value;
  problem = "";
  isLoading = false;
  #askedAt = 0;
  #askedOn = "";
  #isOutdated = false;

  /**
   * @param {Visit} visit
   * @param {string[]} scopes The ticket needs one of them, if there are any.
   * @param {number} every Seconds between questions.
   * @param {() => Promise<Value>} ask
   */
  constructor(visit, scopes, every, ask) {
    this.visit = visit;
    this.scopes = scopes;
    this.every = every;
    this.ask = ask;
    visit.sources.add(this);
  }

  get isAllowed() {
    return this.scopes.length === 0 || this.visit.allows(...this.scopes);
  }

  tick() {
    // What needs no scope is asked of the console, and costs nothing.
    if (this.scopes.length > 0 && !this.visit.isUp) return;
    const pace = this.scopes.length === 0 ? "live" : this.visit.summary.pace;
    const isDue = pace === "live" && now() - this.#askedAt >= this.every;
    const isNew = pace !== "counted" && this.#askedOn !== this.visit.connection;
    if (!this.isLoading && (isDue || isNew)) this.load();
  }

  async load() {
    // One question at a time. If another is wanted meanwhile, it takes this one's place.
    this.#isOutdated = this.isLoading;
    if (this.isLoading || !this.isAllowed) return;
    this.isLoading = true;
    this.#askedOn = this.visit.connection;
    redraw();
    try {
      const value = await this.ask();
      if (!this.#isOutdated) this.value = value;
      this.problem = "";
    } catch (error) {
      this.problem = reason(error);
    }
    this.isLoading = false;
    this.#askedAt = now();
    redraw();
    if (this.#isOutdated) this.load();
  }
}

/**
 * The node's stats. A node that may be asked freely sends them by itself.
 * @param {Visit} visit
 */
export function statsOf(visit) {
  const query = new Query(visit, ["read"], Infinity, async () => {
    if (visit.summary.pace !== "live") visit.take(await visit.ask("/stats", { paths: 0 }));
  });
  return {
    visit,
    scopes: query.scopes,
    get isLoading() {
      return query.isLoading;
    },
    get value() {
      return visit.stats;
    },
    get problem() {
      return query.problem || visit.problem;
    },
  };
}
