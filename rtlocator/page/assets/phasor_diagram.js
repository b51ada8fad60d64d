// Each terminal's voltages and currents as arrows, with their figures.
import { caption, segment, terminalStyle } from "./chart.js";
import { card, html, svg, table } from "./dom.js";
import { angleOf, isKnown, over, shownPhasors, sizeOf } from "./phasors.js";
import { UNKNOWN, prefixed } from "./words.js";

const RADIUS_PX = 88;
const ARROWHEAD_PX = 9;

function arrow(phasor, fullScale, style) {
  const lengthPx = (RADIUS_PX * sizeOf(phasor)) / fullScale;
  return svg("g", { class: `phasor ${style}`, transform: `rotate(${(-angleOf(phasor) * 180) / Math.PI})` },
    segment(0, 0, lengthPx, 0),
    lengthPx > ARROWHEAD_PX && svg("path", { d: `M${lengthPx} 0 l${-ARROWHEAD_PX} -3.5 v7 Z` }));
}

function terminalPhasors(line, terminal, measured) {
  const all = ["voltage", "current"].flatMap((kind) => measured[kind] ?? []).filter(isKnown);
  const reference = [measured.voltage?.[0], ...all].find((phasor) => isKnown(phasor) && sizeOf(phasor) > 0) ?? [1, 0];
  const turned = (kind) => [0, 1, 2].map((at) => measured[kind]?.[at])
    .map((phasor) => (isKnown(phasor) ? over(phasor, reference.map((each) => each / sizeOf(reference))) : null));
  const [voltages, currents] = [turned("voltage"), turned("current")];
  const largest = (phasors, least) => Math.max(least, ...phasors.filter(Boolean).map(sizeOf));
  const arrows = (phasors, fullScale, kind) =>
    phasors.map((phasor, at) => phasor && arrow(phasor, fullScale, `${kind} phase-${"abc"[at]}`));
  const figures = (phasor, unit) =>
    (phasor ? `${prefixed(sizeOf(phasor), unit)} ∠ ${Math.round((angleOf(phasor) * 180) / Math.PI)}°` : UNKNOWN);
  const halfPx = RADIUS_PX + 8;
  return html("div", { "data-terminal": terminal },
    svg("svg", { width: "100%", height: 2 * halfPx, viewBox: `${-halfPx} ${-halfPx} ${2 * halfPx} ${2 * halfPx}`, "aria-hidden": true },
      svg("circle", { class: "ring", r: RADIUS_PX }),
      segment(-RADIUS_PX, 0, RADIUS_PX, 0, "grid"), segment(0, -RADIUS_PX, 0, RADIUS_PX, "grid"),
      caption(-halfPx, 14 - halfPx, terminal, `node ${terminalStyle(line, terminal)}`, "start"),
      arrows(voltages, largest(voltages, (line.voltage_kv * 1e3) / Math.sqrt(3)), "voltage"),
      arrows(currents, largest(currents, 1), "current")),
    table(null, [0, 1, 2].map((at) => [
      html("b", { class: `phase-${"abc"[at]}` }, "ABC"[at]), figures(voltages[at], "V"), figures(currents[at], "A")])));
}

export function phasorCard(view, atS) {
  if (!view.line) return null;
  const { ends, words } = shownPhasors(view, atS);
  if (!ends.length) return atS == null ? null : card("phasors", "Phasors", "No whole cycle of waveforms lies before the first cursor.");
  return card("phasors", "Phasors",
    html("div", { class: "per-terminal" }, ends.map(([terminal, measured]) => terminalPhasors(view.line, terminal, measured))),
    html("p", { class: "note" }, words, " Voltages solid, currents dashed; angles from each end's own VA."));
}
