// Making elements, and bringing those on the page up to date. Strings only ever become text.

/** @typedef {Node | string | number | false | null | undefined} Leaf */
/** @typedef {Leaf | Leaf[]} Child */
/** @typedef {(event: any) => unknown} Handler */
/** @typedef {Record<string, string | number | boolean | null | undefined | Handler>} Attributes */

const HANDLERS = ["onclick", "oninput", "onsubmit", "onpointermove", "onpointerleave", "ondrop"];
// eslint-disable-next-line no-control-regex -- these would hide or reorder the text around them
const STEERING = /[\u0000-\u0008\u000b-\u001f\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g;

/**
 * An element. `key` among its attributes keeps it the same element when a list is reordered.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * Makes `shown` like `fresh`, and leaves focus, selections and what has been typed as they are.
 * @param {Element} shown
 * @param {Element} fresh
 */
export function morph(shown, fresh) {
  const focused = document.activeElement;
  morphElement(shown, fresh);
  if (focused instanceof HTMLElement && focused.isConnected && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}

/**
 * @template {Element} Made
 * @param {Made} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      Reflect.set(element, name, value);
    } else if (value !== false && value !== null && value !== undefined) {
      element.setAttribute(name === "key" ? "data-key" : name, value === true ? "" : String(value));
    }
  }
  for (const child of children.flat()) {
    // What is left out keeps its place, so that its siblings keep theirs when it appears.
    element.append(child instanceof Node ? child : visible(child || child === 0 ? `${child}` : ""));
  }
  return element;
}

/** @param {string} text */
function visible(text) {
  return text.replace(STEERING, (found) => `\\u{${found.charCodeAt(0).toString(16)}}`);
}

/**
 * @param {Element} shown
 * @param {Element} fresh
 */
function morphElement(shown, fresh) {
  for (const name of shown.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && name !== "open") shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  for (const name of HANDLERS) Reflect.set(shown, name, Reflect.get(fresh, name));

  const wanted = labelled(fresh);
  const present = labelled(shown);
  for (const [label, child] of present) {
    if (!wanted.has(label)) child.remove();
  }
  let next = shown.firstChild;
  for (const [label, child] of wanted) {
    const kept = present.get(label);
    if (kept instanceof Element && child instanceof Element) morphElement(kept, child);
    else if (kept && kept.nodeValue !== child.nodeValue) kept.nodeValue = child.nodeValue;
    if (kept && kept === next) next = kept.nextSibling;
    else shown.insertBefore(kept ?? child, next);
  }
}

/**
 * Its children, each by its kind and its key, or else its place among those that have no key.
 * @param {Element} parent
 */
function labelled(parent) {
  /** @type {Map<string, ChildNode>} */
  const children = new Map();
  let place = 0;
  for (const child of parent.childNodes) {
    const key = child instanceof Element ? child.getAttribute("data-key") : null;
    const label = `${child.nodeName} key ${key}`;
    children.set(
      key === null || children.has(label) ? `${child.nodeName} ${place++}` : label,
      child,
    );
  }
  return children;
}
