// Each terminal's phasors, as RMS [real, imaginary]: the report's own, or measured here from the waveforms.
import { unpackSeries } from "./wave_plot.js";
import { duration } from "./words.js";

const SETTLED_CYCLES = 2.5; // with no fault window in the report: past the first transient, before a breaker opens
const FEWEST_PER_CYCLE = 4;

export const plus = ([a, b], [c, d]) => [a + c, b + d];
export const minus = ([a, b], [c, d]) => [a - c, b - d];
export const times = ([a, b], [c, d]) => [a * c - b * d, a * d + b * c];
export const over = (one, [c, d]) => times(one, [c, -d]).map((each) => each / (c * c + d * d));
export const sizeOf = (phasor) => Math.hypot(...phasor);
export const angleOf = ([real, imaginary]) => Math.atan2(imaginary, real);
export const isKnown = (phasor) => phasor?.every(Number.isFinite) ?? false;

// The sinusoid that fits the cycle before `endS` best. Unlike a DFT, that needs no whole number of samples in a cycle.
function fittedPhasor({ values, startS, stepS }, endS, frequencyHz) {
  const [last, count] = [Math.round((endS - startS) / stepS), Math.round(1 / frequencyHz / stepS)];
  if (count < FEWEST_PER_CYCLE || last - count + 1 < 0 || last >= values.length) return null;
  let [cc, ss, cs, vc, vs] = [0, 0, 0, 0, 0];
  for (let at = last - count + 1; at <= last; at++) {
    const angle = 2 * Math.PI * frequencyHz * (startS + at * stepS);
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    [cc, ss, cs, vc, vs] = [cc + cos * cos, ss + sin * sin, cs + cos * sin, vc + values[at] * cos, vs + values[at] * sin];
  }
  const divisor = (cc * ss - cs * cs) * Math.SQRT2;
  return [(vc * ss - vs * cs) / divisor, (vc * cs - vs * cc) / divisor];
}

// A function from a time to that terminal's `voltage` and `current`, each phases A, B and C.
export function phasorMeter({ traces, line, report }, terminal) {
  const frequencyHz = report.analysis?.frequency_hz ?? line.frequency_hz;
  const channels = traces.filter((trace) => trace.terminal === terminal && !trace.phasors).flatMap((trace) => trace.channels)
    .map(({ role, exact }) => ({ role, series: unpackSeries(exact) }));
  const phases = (letter, atS) => [..."abc"].map((phase) => channels.filter(({ role }) => role === letter + phase)
    .map(({ series }) => fittedPhasor(series, atS, frequencyHz)).find(isKnown));
  return (atS) => ({ voltage: phases("v", atS), current: phases("i", atS) });
}

export const settledS = ({ report, line }) => report.analysis?.fault_window_s?.[1] ?? SETTLED_CYCLES / line.frequency_hz;

// What the diagrams show with the first cursor at `atS`, or with none, and words that say so.
export function shownPhasors(view, atS) {
  const reported = atS == null ? Object.entries(view.report.analysis?.phasors ?? {}) : [];
  if (reported.length) return { ends: reported, words: "From the fault window, with wiring corrected." };
  const endS = atS ?? settledS(view);
  const ends = view.line.terminals.map((terminal) => [terminal, phasorMeter(view, terminal)(endS)]);
  return {
    ends: ends.filter(([, { voltage, current }]) => [...voltage, ...current].some(isKnown)),
    words: `As recorded, over the cycle before ${duration(endS)}.`,
  };
}
