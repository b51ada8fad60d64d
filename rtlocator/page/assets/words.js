// Numbers and codes in the words that an operator uses.

const UNITS = [
  ["_ohm_per_km", "Ω/km"], ["_nf_per_km", "nF/km"], ["_km_per_s", "km/s"], ["_percent", "%"], ["_cycles", "cycles"],
  ["_ohm", "Ω"], ["_deg", "°"], ["_km", "km"], ["_kv", "kV"], ["_ka", "kA"], ["_mva", "MVA"], ["_mw", "MW"],
  ["_hz", "Hz"], ["_ms", "ms"], ["_us", "µs"], ["_ns", "ns"], ["_s", "s"], ["_a", "A"], ["_v", "V"],
];

export const UNKNOWN = "–";

export function codeWords(code) {
  const words = code.replaceAll("_", " ").replace("takagi", "Takagi")
    .replace(/\b(one|two|three|multi) (?=end|terminal)/, "$1-")
    .replace(/\b(ct|vt|cvt|pmu|hht|iec|[zcx][012])\b/g, (letters) => letters.toUpperCase());
  return words.charAt(0).toUpperCase() + words.slice(1);
}

// "z0_ohm_per_km" is ["Z0", "Ω/km"].
export function labelAndUnit(key) {
  const [suffix, unit] = UNITS.find(([ending]) => `_${key}`.endsWith(ending)) ?? ["", ""];
  return [codeWords(key.slice(0, Math.max(0, key.length - suffix.length))), unit];
}

export const significant = (value, digits = 4) =>
  String(Number.isInteger(value) || Math.abs(value) >= 10 ** digits ? Math.round(value) : +value.toPrecision(digits));

export function prefixed(value, unit) {
  const size = Math.abs(value);
  const [factor, prefix] = size >= 1e6 ? [1e6, "M"] : size >= 1e3 ? [1e3, "k"] : [1, ""];
  return `${significant(value / factor)} ${prefix}${unit}`.trim();
}

export function duration(seconds, digits = 4) {
  const size = Math.abs(seconds);
  if (size >= 1) return `${significant(seconds, digits + 2)} s`;
  return size >= 1e-3 || size === 0 ? `${significant(seconds * 1e3, digits)} ms` : `${significant(seconds * 1e6, digits)} µs`;
}

export const timeWords = (iso, fractionDigits) =>
  `${iso.slice(0, 10)} ${iso.slice(11, fractionDigits ? 20 + fractionDigits : 19)}`;

const ZONE_NAMES = new Intl.DateTimeFormat("en-GB", { timeZoneName: "short" });

// In the browser's zone, as it was on that date. Null where that is UTC.
export function localTimeWords(iso) {
  const moment = new Date(`${iso.slice(0, 19)}Z`);
  if (!moment.getTimezoneOffset()) return null;
  const shifted = new Date(moment - moment.getTimezoneOffset() * 60e3).toISOString();
  return `${timeWords(shifted, 0)} ${ZONE_NAMES.formatToParts(moment).find(({ type }) => type === "timeZoneName").value}`;
}

// The date is given once, unless the two differ in it.
export function bothTimesWords(iso, fractionDigits) {
  const [local, utc] = [localTimeWords(iso), `${timeWords(iso, fractionDigits)} UTC`];
  return local ? `${local} · ${local.startsWith(iso.slice(0, 10)) ? utc.slice(11) : utc}` : utc;
}

export const isFault = ({ verdict, leads_incident: leads }) =>
  Boolean(leads) || ["internal", "undetermined"].includes(verdict);

export const awaitsOperator = (shot) => isFault(shot) && shot.revision > 0 && !shot.historic && !shot.is_acknowledged;
