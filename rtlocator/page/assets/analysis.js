// What else the event taught. It is laid out by its shape and its keys' units, so new keys show up too.
import { card, html, table } from "./dom.js";
import { UNKNOWN, codeWords, duration, labelAndUnit, prefixed, significant } from "./words.js";

const LONGEST_LIST = 12;
const SHOWN_FIRST = ["sequence_of_events", "sources", "fault_resistance", "fault_current"];
const HEADINGS = {
  sources: "Source impedances",
  model_check: "Current, measured and by the settings",
  withheld: "Not determined by this event",
};
const LABELS = { bounds_a: "IEC 60909, bolted fault", is_upper_bound: "Only an upper bound", ohm: "Measured", a: "Measured" };
const CODE_KEYS = ["event", "verdict", "curve", "element"];
const PAIR_KEYS = /interval|range|window|bounds/;
// The figures that a bare "uncertainty_<unit>" beside them belongs to.
const MAIN_KEYS = ["ohm", "a", "time_s", "interrupting_cycles", "operating_s"];

class Measured {
  constructor(value, uncertainty) {
    Object.assign(this, { value, uncertainty });
  }
}

const isRecord = (value) => value != null && Object.getPrototypeOf(value) === Object.prototype;
const isRecordList = (value) => Array.isArray(value) && value.length > 0 && value.every(isRecord);
const isEmpty = (value) =>
  value == null || (typeof value === "object" && !(value instanceof Node) && Object.values(value).every(isEmpty));
const keysInUse = (records) =>
  [...new Set(records.flatMap(Object.keys))].filter((key) => records.some((record) => !isEmpty(record[key])));

// Joins each figure to its uncertainty, so that they are shown as one.
function withUncertainties(value) {
  if (Array.isArray(value)) return value.map(withUncertainties);
  if (!isRecord(value)) return value;
  const joined = new Map(Object.entries(value).map(([key, item]) => [key, withUncertainties(item)]));
  for (const [key, uncertainty] of joined) {
    if (!key.includes("uncertainty_") || !Number.isFinite(uncertainty)) continue;
    const plain = key.replace("uncertainty_", "");
    const owner = [plain, ...MAIN_KEYS.filter((main) => main.endsWith(`_${plain}`))].find((name) => joined.get(name) != null);
    if (!owner) continue;
    joined.set(owner, new Measured(joined.get(owner), uncertainty));
    joined.delete(key);
  }
  return Object.fromEntries(joined);
}

function polarWords([real, imaginary], unit) {
  if (real == null || imaginary == null) return UNKNOWN;
  return `${prefixed(Math.hypot(real, imaginary), unit)} ∠ ${((Math.atan2(imaginary, real) * 180) / Math.PI).toFixed(1)}°`;
}

function prepared({ voltage_profiles: _, source_uncertainties: sourceErrors, ...analysis }) {
  const mapValues = (record, change) =>
    Object.fromEntries(Object.entries(record ?? {}).map(([key, value]) => [key, change(value, key)]));
  analysis.sources = mapValues(analysis.sources, (ohms, terminal) =>
    mapValues(ohms, (value, key) => value && new Measured(value, sourceErrors?.[terminal]?.[key])));
  analysis.phasors = mapValues(analysis.phasors, (quantities) => mapValues(quantities, (phases, key) =>
    phases?.map((phasor, at) => html("div", { class: "figure" },
      html("b", { class: `phase-${"abc"[at]}` }, "ABC"[at]), ` ${polarWords(phasor, key.includes("voltage") ? "V" : "A")}`))));
  // Nanoseconds since 1970 lose their last digits in a JavaScript number; the charts show these arrivals.
  analysis.waves &&= { ...analysis.waves, arrivals_ns: null };
  return withUncertainties(analysis);
}

const figure = (...parts) => html("span", { class: "figure" }, parts);
const numberWords = (value, unit, digits) =>
  (unit === "s" ? duration(value, digits) : `${significant(value, digits)} ${unit}`.trim());

// `within` holds the unit that an outer key gave, and the terminals' names, which are never reworded.
function valueNode(value, key, within) {
  const unit = (!within.terminals.includes(key) && labelAndUnit(key)[1]) || within.unit;
  const inner = { ...within, unit };
  if (isEmpty(value)) return UNKNOWN;
  if (value[0] instanceof Node) return value;
  if (value instanceof Measured) {
    return [valueNode(value.value, key, within), " ",
      value.uncertainty > 0 && html("small", { class: "figure" }, `± ${numberWords(value.uncertainty, unit, 2)}`)];
  }
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return figure(numberWords(value, unit));
  if (typeof value === "string") return CODE_KEYS.includes(key) ? codeWords(value) : value;
  if (isRecordList(value)) {
    const keys = keysInUse(value);
    if (keys.length > 5) return sideBySide(value.map((record) => ["", record]), inner);
    return table(keys.map((name) => labelOf(name, within)),
      value.map((record) => keys.map((name) => valueNode(record[name], name, inner))));
  }
  if (isRecord(value)) {
    const entries = Object.entries(value).filter(([, item]) => !isEmpty(item));
    if (entries.every(([name, item]) => within.terminals.includes(name) && isRecord(item))) return sideBySide(entries, inner);
    return html("dl", {}, entries.map(([name, item]) => [
      html("dt", {}, labelOf(name, within)), html("dd", {}, valueNode(item, name, inner))]));
  }
  if (value.length === 2 && value.every(Number.isFinite)) {
    if (PAIR_KEYS.test(key)) return value.map((end) => numberWords(end, unit)).join(" to ");
    if (unit.startsWith("Ω")) {
      return figure(`${significant(value[0])} ${value[1] < 0 ? "−" : "+"} j${significant(Math.abs(value[1]))} ${unit}`);
    }
  }
  return [value.slice(0, LONGEST_LIST).map((item, at) => [at > 0 && ", ", valueNode(item, "", inner)]),
    value.length > LONGEST_LIST && ` and ${value.length - LONGEST_LIST} more`];
}

const labelOf = (key, { terminals }) => (terminals.includes(key) ? key : LABELS[key] ?? labelAndUnit(key)[0]);

function sideBySide(namedRecords, within) {
  const [names, records] = [0, 1].map((at) => namedRecords.map((entry) => entry[at]));
  return table(names.some(Boolean) ? ["", ...names] : null, keysInUse(records).map((key) => [
    labelOf(key, within), ...records.map((record) => valueNode(record[key], key, within))]));
}

export function analysisCards({ report, line }) {
  const within = { unit: "", terminals: line?.terminals ?? [] };
  const rank = ([key]) => (SHOWN_FIRST.includes(key) ? SHOWN_FIRST.indexOf(key) : key === "withheld" ? 99 : 50);
  const entries = Object.entries(prepared(report.analysis ?? {})).filter(([, value]) => !isEmpty(value));
  const standsAlone = ([key, value]) => isRecordList(value) || (isRecord(value) && !labelAndUnit(key)[1]);
  const loose = Object.fromEntries(entries.filter((entry) => !standsAlone(entry)));
  return [...entries.filter(standsAlone), ...(isEmpty(loose) ? [] : [["other_measurements", loose]])]
    .sort((one, other) => rank(one) - rank(other))
    .map(([key, value]) => card("analysis", HEADINGS[key] ?? codeWords(key), valueNode(value, key, within)));
}
