// The frame around the screens, and which of them is shown.

import { h, morph } from "./core/dom.js";
import { connect, start } from "./core/socket.js";
import { drawWith, redraw, state } from "./core/state.js";
import { Visit } from "./core/visit.js";
import { empty, notice } from "./parts/basics.js";
import { fleetScreen } from "./screens/fleet.js";
import { nodeScreen } from "./screens/node.js";

/** @type {Visit | undefined} */
let visit;
/** @type {{ address: string, view: () => Node } | undefined} */
let screen;

function place() {
  try {
    return location.hash.slice(2).split("/").map(decodeURIComponent);
  } catch {
    return [];
  }
}

/** @param {import("./types/console.js").NodeSummary | undefined} node */
function identity(node) {
  return node?.ticket ? `${node.name} ${node.id} ${node.ticket.id}` : node?.name;
}

function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

/** Follows the address bar and the fleet, and lets the screen ask what is due. */
function update() {
  const [name, tab = "", hook] = place();
  const summary = state.fleet?.nodes.find((node) => node.name === name);
  if (visit && identity(visit.summary) !== identity(summary)) {
    // What was begun for one node must not be done to another that has taken its name.
    closeDialogs();
    visit.leave();
    visit = undefined;
  }
  const address = summary ? `${location.hash} ${identity(summary)}` : "";
  if (screen?.address !== address) {
    visit?.sources.clear();
    visit ??= summary && new Visit(summary);
    screen = { address, view: visit ? nodeScreen(visit, tab, hook) : fleetScreen() };
  }
  if (visit && summary) {
    visit.summary = summary;
    visit.tick();
  }
  redraw();
}

function draw() {
  const [name] = place();
  document.title = name ? `${name} · rnshook` : "rnshook";
  const home = h(
    "a",
    { href: "#/", class: "brand" },
    h("img", { src: "/page/icon.svg", alt: "" }),
    "rnshook",
  );
  const trail = h(
    "nav",
    { "aria-label": "Place" },
    h("a", { href: "#/", "aria-current": !name && "page" }, "Fleet"),
    !!name && h("span", {}, name),
  );
  const content = () => {
    if (!state.fleet) return state.socket === "connecting" && empty("Connecting…");
    if (name && !visit) return empty(`The console shows no node “${name}”.`);
    return h("div", { key: name ?? "" }, screen?.view());
  };
  const main = h("main", { tabindex: -1 }, connectionNotice(), content());
  const app = document.getElementById("app");
  if (app) morph(app, h("div", { id: "app" }, h("header", { class: "top" }, home, trail), main));
}

function connectionNotice() {
  if (state.socket === "closed") {
    return notice("bad", "The console has stopped, so all of this is stale. Trying again…");
  }
  if (state.socket === "signed out") {
    return notice("bad", "Open the URL that rns-ctl web printed when it last started.");
  }
  return undefined;
}

drawWith(draw);
connect((socket) => {
  // Each new attempt closes first, which is no news.
  if (!(socket === "closed" && state.socket === "signed out")) state.socket = socket;
  if (socket === "open") {
    state.sockets += 1;
    const onItem = (/** @type {import("./types/console.js").Fleet} */ fleet) => {
      state.fleet = fleet;
      update();
    };
    start("/@console/fleet/watch", {}, { onItem, onEnd: redraw, isSingle: false });
  }
  redraw();
});
addEventListener("hashchange", () => {
  closeDialogs();
  update();
  draw();
  // The link that was followed may be gone, and with it the keyboard's place.
  if (document.activeElement === document.body) document.querySelector("main")?.focus();
  scrollTo(0, 0);
});
// A file that misses its target must not replace the page.
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => event.preventDefault());
setInterval(update, 1000);
update();
