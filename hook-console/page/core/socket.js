// The WebSocket to the console, which carries every call.

/** @import { ConsoleOperations } from "../types/console.js" */
/**
 * @typedef {object} Listener
 * @property {(output: any) => void} onItem
 * @property {(error?: Error) => void} onEnd
 * @property {boolean} isSingle Whether one answer ends the call.
 */

const KEY = "rnshook-key";
/** @type {Map<string, Listener>} */
const open = new Map();
/** @type {WebSocket | undefined} */
let socket;
let lastId = 0;

/**
 * Connects, and does so again whenever the connection ends.
 * @param {(state: "open" | "closed" | "signed out") => void} onState
 */
export function connect(onState) {
  if (location.hash.startsWith("#key=")) {
    localStorage.setItem(KEY, location.hash.slice("#key=".length));
    history.replaceState(null, "", "/#/");
  }
  const scheme = location.protocol === "https:" ? "wss" : "ws";
  socket = new WebSocket(`${scheme}://${location.host}/ws?key=${localStorage.getItem(KEY)}`);
  socket.onopen = () => onState("open");
  socket.onmessage = (message) => receive(JSON.parse(message.data));
  socket.onclose = async () => {
    const cutOff = [...open.values()];
    open.clear();
    onState("closed");
    const error = new Error("The connection to the console was lost. A change may have been made.");
    for (const listener of cutOff) listener.onEnd(error);
    // A browser does not say why a WebSocket was refused.
    const page = await fetch("/", { method: "HEAD" }).catch(() => null);
    if (page?.status === 401 || (page?.ok && !localStorage.getItem(KEY))) onState("signed out");
    setTimeout(() => connect(onState), 1500);
  };
}

/**
 * Starts a call, and returns what aborts it.
 * @param {string} path
 * @param {object} input
 * @param {Listener} listener
 */
export function start(path, input, listener) {
  const id = String(++lastId);
  if (socket?.readyState === WebSocket.OPEN) {
    open.set(id, listener);
    send({ type: "call.requested", id, payload: { operationId: path, input } });
  } else {
    queueMicrotask(() => listener.onEnd(new Error("The console is not running.")));
  }
  return () => void (open.delete(id) && send({ type: "call.aborted", id }));
}

/**
 * @param {string} path
 * @param {object} input
 * @returns {Promise<any>}
 */
export function request(path, input) {
  return new Promise((onItem, onEnd) => start(path, input, { onItem, onEnd, isSingle: true }));
}

/**
 * @template {keyof ConsoleOperations} Path
 * @param {Path} path
 * @param {ConsoleOperations[Path]["input"]} input
 * @returns {Promise<ConsoleOperations[Path]["output"]>}
 */
export function askConsole(path, input) {
  return request(`/@console${path}`, input);
}

/** @param {object} envelope */
function send(envelope) {
  socket?.send(JSON.stringify(envelope));
}

/** @param {{ type: string, id: string, payload: any }} envelope */
function receive({ type, id, payload }) {
  const listener = open.get(id);
  if (listener?.isSingle || type !== "call.responded") open.delete(id);
  if (type === "call.responded") listener?.onItem(payload);
  else listener?.onEnd(type === "call.error" ? new Error(payload.message) : undefined);
}
