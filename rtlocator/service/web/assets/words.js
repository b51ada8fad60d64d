// Numbers and codes in the words that an operator uses.

const VERDICTS = {
  internal: "Fault on the line",
  external: "Fault outside the line",
  no_fault: "No fault",
  undetermined: "Undetermined",
};

const UNITS = [
  ["_ohm_per_km", "Ω/km"], ["_nf_per_km", "nF/km"], ["_km_per_s", "km/s"], ["_percent", "%"], ["_cycles", "cycles"],
  ["_ohm", "Ω"], ["_deg", "°"], ["_km", "km"], ["_kv", "kV"], ["_ka", "kA"], ["_mva", "MVA"], ["_mw", "MW"],
  ["_hz", "Hz"], ["_ms", "ms"], ["_us", "µs"], ["_ns", "ns"], ["_s", "s"], ["_a", "A"], ["_v", "V"],
];

export const UNKNOWN = "–";

export const verdictWords = (verdict) => VERDICTS[verdict] ?? verdict;

export function faultWords(type) {
  const phases = [...type.replace(/G$/, "")];
  if (phases.length === 3) return "Three-phase";
  if (!type.endsWith("G")) return `Phase ${phases.join(" to ")}`;
  return `Phase${phases.length > 1 ? "s" : ""} ${phases.join(" and ")} to earth`;
}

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

// No more digits than the interval supports.
export function placeDigits(report) {
  const widthKm = report.interval_km ? report.interval_km[1] - report.interval_km[0] : 1;
  return widthKm < 0.2 ? 3 : widthKm < 4 ? 2 : 1;
}

export const timeWords = (iso, fractionDigits) =>
  `${iso.slice(0, 10)} ${iso.slice(11, fractionDigits ? 20 + fractionDigits : 19)}`;
