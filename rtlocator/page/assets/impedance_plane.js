// The R-X plane at each terminal: the line, the located place, and the impedance of the faulted loop.
import { caption, chartFrame, terminalStyle } from "./chart.js";
import { card, fitted, html, svg } from "./dom.js";
import { isKnown, minus, over, phasorMeter, plus, settledS, shownPhasors, sizeOf, times } from "./phasors.js";
import { significant } from "./words.js";

const LOOPS = ["AG", "BG", "CG", "AB", "BC", "CA"];
const LOCUS_STEPS = 80;
const PLANE_HEIGHT_PX = 250;
const FARTHEST_LINES = 4; // the plane widens to hold the measured impedance up to this many times the line's

function loopOhm({ voltage, current }, loop, k0) {
  const [one, other] = [...loop].map((letter) => "ABC".indexOf(letter));
  const needed = loop[1] === "G" ? [voltage?.[one], current?.[0], current?.[1], current?.[2]]
    : [voltage?.[one], voltage?.[other], current?.[one], current?.[other]];
  if (!needed.every(isKnown)) return null;
  const ohm = loop[1] === "G" ? over(voltage[one], plus(current[one], times(k0, current.reduce(plus))))
    : over(minus(voltage[one], voltage[other]), minus(current[one], current[other]));
  return isKnown(ohm) ? ohm : null;
}

// With no type in the report, the loop of least impedance, which is the one that a relay would act on.
function loopOf(faultType, measured, k0) {
  if (faultType) return faultType.slice(0, 2);
  const size = (loop) => sizeOf(loopOhm(measured, loop, k0) ?? [Infinity]);
  return LOOPS.reduce((least, loop) => (size(loop) < size(least) ? loop : least));
}

function drawPlane(width, reach, measuredOhm, locusOhm, style) {
  const lineOhm = Math.max(...reach.path_ohm.map(sizeOf));
  const held = [...reach.path_ohm, ...(sizeOf(measuredOhm) < FARTHEST_LINES * lineOhm ? [measuredOhm] : [])];
  const [resistances, reactances] = [0, 1].map((at) => held.map((ohm) => ohm[at]));
  // One scale on both axes, so that angles are true.
  const bare = chartFrame(width, PLANE_HEIGHT_PX, [0, 1], [0, 1]);
  const sidesPx = [bare.right - bare.left, bare.bottom - bare.top];
  const spread = (values) => Math.max(...values) - Math.min(...values);
  const ohmPerPx = 1.25 * Math.max(spread(resistances) / sidesPx[0], spread(reactances) / sidesPx[1]);
  const [rRange, xRange] = [resistances, reactances].map((values, at) =>
    [-0.5, 0.5].map((side) => (Math.min(...values) + Math.max(...values)) / 2 + side * ohmPerPx * sidesPx[at]));
  const { root, x, y, left, top } = chartFrame(width, PLANE_HEIGHT_PX, rRange, xRange, "R, Ω", "X, Ω");
  const through = (points) =>
    points.map((ohm, at) => (ohm ? `${points[at - 1] ? "L" : "M"}${x(ohm[0])} ${y(ohm[1])}` : "")).join("");
  const farOhm = reach.path_ohm.at(-1);
  root.append(svg("svg", { x: left, y: top, width: sidesPx[0], height: sidesPx[1], viewBox: `${left} ${top} ${sidesPx.join(" ")}` },
    svg("path", { class: "reach", d: through(reach.path_ohm) }),
    caption(x(farOhm[0]) - 7, y(farOhm[1]), reach.far_end, "tick", "end"),
    svg("path", { class: `locus ${style}`, d: through(locusOhm) }),
    reach.fault_ohm && svg("circle", { class: "located-ohm", cx: x(reach.fault_ohm[0]), cy: y(reach.fault_ohm[1]), r: 6 }),
    svg("circle", { class: `measured ${style}`, cx: x(measuredOhm[0]), cy: y(measuredOhm[1]), r: 4.5 })));
  return root;
}

function terminalPlane(view, terminal, measured, atS) {
  const reach = view.reaches[terminal];
  const loop = reach && loopOf(view.report.fault_type, measured, reach.k0);
  const ohm = reach && loopOhm(measured, loop, reach.k0);
  if (!ohm) return null;
  const [meter, endS, style] = [phasorMeter(view, terminal), atS ?? settledS(view), terminalStyle(view.line, terminal)];
  const locusOhm = Array.from({ length: LOCUS_STEPS + 1 }, (_, step) => loopOhm(meter((endS * step) / LOCUS_STEPS), loop, reach.k0));
  return html("div", { "data-terminal": terminal },
    fitted(`Impedance seen from ${terminal}`, (width) => drawPlane(width, reach, ohm, locusOhm, style)),
    html("p", {}, html("b", { class: style }, terminal),
      ` loop ${loop}: ${significant(ohm[0], 3)} ${ohm[1] < 0 ? "−" : "+"} j${significant(Math.abs(ohm[1]), 3)} Ω`));
}

export function impedanceCard(view, atS) {
  if (!view.line) return null;
  const { ends, words } = shownPhasors(view, atS);
  const planes = ends.map(([terminal, measured]) => terminalPlane(view, terminal, measured, atS)).filter(Boolean);
  return planes.length > 0 && card("impedances", "R-X plane", html("div", { class: "per-terminal" }, planes),
    html("p", { class: "note" }, words, " Primary ohms. The dot is the measured loop, and the thin trace its recorded way from inception.",
      view.report.distance_km != null && " The ring is the located place."));
}
