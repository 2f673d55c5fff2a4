// What all screens know, and having them drawn again.

/** @import { Fleet } from "../types/console.js" */

export const state = {
  /** @type {"connecting" | "open" | "closed" | "signed out"} */
  socket: "connecting",
  /** It rises each time that the socket opens. */
  sockets: 0,
  /** @type {Fleet | undefined} */
  fleet: undefined,
};

let draw = () => {};
let isDue = false;

/** @param {() => void} drawer */
export function drawWith(drawer) {
  draw = drawer;
}

/** However often it is called, the page is drawn once for the next frame. */
export function redraw() {
  if (isDue) return;
  isDue = true;
  requestAnimationFrame(() => {
    isDue = false;
    draw();
  });
}
