// Numbers, times and bytes as people read them.

/**
 * Such as `12.3k`.
 * @param {number} number
 */
export function amount(number) {
  const [scaled, prefix] = scale(number, 1000);
  return scaled + prefix;
}

/** @param {number} number */
export function exact(number) {
  return number.toLocaleString("en");
}

/** @param {number} number */
export function perSecond(number) {
  return `${amount(number)}/s`;
}

/** @param {number} bytesPerSecond */
export function speed(bytesPerSecond) {
  const [scaled, prefix] = scale(8 * bytesPerSecond, 1000);
  return `${scaled} ${prefix}bit/s`;
}

/** @param {number} bytes */
export function size(bytes) {
  const [scaled, prefix] = scale(bytes, 1000);
  return `${scaled} ${prefix}B`;
}

/**
 * Such as `2 nodes`.
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${exact(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * In its largest unit, such as `5 min`.
 * @param {number} seconds
 */
export function span(seconds) {
  if (seconds >= 2 * 86400) return `${Math.round(seconds / 86400)} days`;
  if (seconds >= 2 * 3600) return `${Math.round(seconds / 3600)} h`;
  if (seconds >= 120) return `${Math.round(seconds / 60)} min`;
  return `${Math.max(0, Math.round(seconds))} s`;
}

/** Seconds since 1970. */
export function now() {
  return Date.now() / 1000;
}

/**
 * Such as `in 5 min` or `3 h ago`.
 * @param {number} time
 */
export function relative(time) {
  return time > now() ? `in ${span(time - now())}` : `${span(now() - time)} ago`;
}

/**
 * The local time, with the day if that is not today.
 * @param {number} time
 * @param {boolean} withSeconds
 */
export function clock(time, withSeconds = true) {
  const date = new Date(1000 * time);
  if (Number.isNaN(date.getTime())) return "–";
  const timeStyle = withSeconds ? "medium" : "short";
  const hour = date.toLocaleTimeString(undefined, { timeStyle, hourCycle: "h23" });
  if (date.toDateString() === new Date().toDateString()) return hour;
  return `${date.toLocaleDateString(undefined, { day: "numeric", month: "short" })} ${hour}`;
}

/**
 * Such as `duplicate 12, overload 3`.
 * @param {Record<string, number>} counts
 */
export function tally(counts) {
  const entries = Object.entries(counts).sort((a, b) => b[1] - a[1]);
  return entries.map(([name, total]) => `${name.replaceAll("_", " ")} ${amount(total)}`).join(", ");
}

/**
 * What went wrong, as the start of a sentence.
 * @param {unknown} error
 */
export function reason(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * Three digits at most, and the prefix that goes with them.
 * @param {number} number
 * @param {number} step
 * @returns {[string, string]}
 */
function scale(number, step) {
  let power = 0;
  while (number >= step - 0.5 && power < 4) {
    number /= step;
    power += 1;
  }
  const digits = number < 1 ? 2 : number < 100 ? 1 : 0;
  return [String(Number(number.toFixed(digits))), ["", "k", "M", "G", "T"][power] ?? ""];
}
