// The line as a tree, to scale along its length, with the fault's place and interval.
import { caption, linear, segment, terminalStyle, ticks } from "./chart.js";
import { fitted, html, svg } from "./dom.js";

const ROW_PX = 58;
const FIRST_ROW_PX = 62;
const BOLT = "M3 -36 L-8 -18 H-1 L-3 -6 L9 -24 H2 Z";
const BREAK = "M-9 -34 V-22 L-3 -12 M9 -34 V-22 L3 -12"; // two loose ends
const SERIES_CAPACITOR = "M-3 -9 V9 M3 -9 V9";
const SERIES_REACTOR = "M-12 0 a4 6 0 0 1 8 0 a4 6 0 0 1 8 0 a4 6 0 0 1 8 0";
const SHUNT_REACTOR = "M0 0 V7 a5 2.5 0 0 1 0 5 a5 2.5 0 0 1 0 5 a5 2.5 0 0 1 0 5 V26 M-6 26 H6 M-3 29 H3";
const INSIDE_PX = 20; // an element at a terminal stands on the line side of its bar
const LABEL_PX = 100; // the room that a place's label needs

export const sectionEndKm = (section) => section.start_km + section.length_km;

// The longest way on from each node stays in its row; every other branch takes a new one.
function rowsOfNodes(line) {
  const onward = (node) => line.sections.filter((section) => section.from === node);
  const reachKm = (section) => Math.max(sectionEndKm(section), ...onward(section.to).map(reachKm));
  const rows = new Map();
  let lastRow = 0;
  const visit = (node, row) => {
    rows.set(node, row);
    onward(node).sort((one, other) => reachKm(other) - reachKm(one))
      .forEach((section, index) => visit(section.to, index ? ++lastRow : row));
  };
  visit(line.sections[0].from, 0);
  return rows;
}

// What lies within the interval: along the faulted section, and on past its ends.
function intervalPieces(line, faulted, [lowKm, highKm]) {
  const feeds = (one, other) =>
    one === other || line.sections.some((between) => between.to === other.from && feeds(one, between));
  return line.sections
    .filter((section) => feeds(section, faulted) || feeds(faulted, section))
    .map((section) => [section, Math.max(lowKm, section.start_km), Math.min(highKm, sectionEndKm(section))])
    .filter(([, fromKm, toKm]) => fromKm <= toKm);
}

const otherCandidates = (report) =>
  report.candidates
    .filter(({ line }) => !line || line === report.line)
    .filter(({ section, distance_km: km }) => section !== report.section || km !== report.distance_km);

function drawLine(width, { line, report, found, summary }) {
  const rows = rowsOfNodes(line);
  const x = linear(0, line.length_km, 36, width - 36);
  const y = (node) => FIRST_ROW_PX + rows.get(node) * ROW_PX;
  const axisY = FIRST_ROW_PX + Math.max(...rows.values()) * ROW_PX + (line.shunt_reactors.length ? 50 : 44);
  const anchorAt = (px) => (px < 70 ? "start" : px > width - 70 ? "end" : "middle");
  const sectionAt = (name, km) => line.sections.find((section) => section.name === name) ??
    line.sections.find((section) => section.start_km <= km && km <= sectionEndKm(section));

  const drawSection = (section) => svg("path", {
    class: `section ${section.kind}`,
    d: `M${x(section.start_km)} ${y(section.from)} V${y(section.to)} H${x(sectionEndKm(section))}`,
  }, svg("title", {}, `${section.name}: ${section.length_km} km, ${section.kind}`));

  const drawNode = (node, km) => {
    const measured = line.terminals.includes(node);
    const branches = line.sections.filter((section) => section.from === node).length > 1;
    const anchor = branches && km > 0 ? "end" : node.length > 8 ? anchorAt(x(km)) : "middle";
    return svg("g", { class: measured ? `node ${terminalStyle(line, node)}` : "node" },
      measured ? svg("rect", { x: x(km) - 3, y: y(node) - 14, width: 6, height: 28, rx: 1 })
        : svg("circle", { cx: x(km), cy: y(node), r: 4.5 }),
      caption(x(km) - (branches ? 7 : 0), y(node) + (measured ? 30 : 22), node, "", anchor));
  };

  // A label goes to a side that is free. The located place has one in any case.
  const pointOf = ({ section: name, distance_km: km }) => [x(km), y(sectionAt(name, km)?.to)];
  const taken = [...(report.other_faults ?? []), ...otherCandidates(report), ...(report.distance_km == null ? [] : [report])].map(pointOf);
  const freeSide = (px, py) => [1, -1].find((side) => px + side * LABEL_PX > 0 && px + side * LABEL_PX < width &&
    !taken.some(([otherX, otherY]) => otherY === py && side * (otherX - px) > 0 && side * (otherX - px) < LABEL_PX));
  const drawPlace = ({ section: name, distance_km: km }, style, symbol = BOLT) => {
    const section = sectionAt(name, km);
    if (!section) return null;
    const [px, py] = [x(km), y(section.to)];
    const side = freeSide(px, py) ?? (style.includes("located") && (px > width / 2 ? -1 : 1));
    if (side) taken.push([px + 0.8 * side * LABEL_PX, py]);
    const words = `${km.toFixed(summary.digits)} km`;
    return svg("g", { class: style, transform: `translate(${px} ${py})` },
      svg("path", { d: symbol }), svg("circle", { r: 4 }),
      side && caption(14 * side, -20, words, "", side > 0 ? "start" : "end"));
  };

  const onLineSide = (km, section, insidePx) => {
    const inside = (node) => (line.terminals.includes(node) ? insidePx : 0);
    return Math.max(x(section.start_km) + inside(section.from), Math.min(x(km), x(sectionEndKm(section)) - inside(section.to)));
  };

  const drawSeries = ({ section: name, distance_km: km, reactance_ohm: ohm }) => {
    const section = sectionAt(name, km);
    const [kind, symbol, halfPx] = ohm < 0 ? ["capacitor", SERIES_CAPACITOR, 3] : ["reactor", SERIES_REACTOR, 12];
    return section && svg("g", { class: `element ${kind}`, transform: `translate(${onLineSide(km, section, INSIDE_PX)} ${y(section.to)})` },
      svg("title", {}, `Series ${kind} of ${Math.abs(ohm)} Ω at ${km} km`),
      svg("rect", { x: -halfPx, y: -5, width: 2 * halfPx, height: 10 }), svg("path", { d: symbol }),
      caption(0, 22, `${Math.abs(ohm)} Ω`, "tick"));
  };

  const drawShunt = ({ node, mvar }) => {
    const section = line.sections.find(({ from, to }) => [from, to].includes(node));
    const km = section.to === node ? sectionEndKm(section) : section.start_km;
    const px = onLineSide(km, section, 2.5 * INSIDE_PX) + (line.terminals.includes(node) ? 0 : INSIDE_PX);
    return svg("g", { class: "element shunt", transform: `translate(${px} ${y(node)})` },
      svg("title", {}, `Shunt reactor of ${mvar} Mvar at ${node}`), svg("path", { d: SHUNT_REACTOR }),
      caption(0, 41, `${mvar} Mvar`, "tick"));
  };

  const located = report.distance_km != null;
  const foundOn = found && sectionAt(found.section, found.distance_km);
  const otherFaults = report.other_faults ?? [];
  const pieces = [report, ...otherFaults].flatMap(({ section: name, distance_km: km, interval_km: intervalKm }) => {
    const faulted = km != null && intervalKm && sectionAt(name, km);
    return faulted ? intervalPieces(line, faulted, intervalKm) : [];
  });
  return svg("svg", { width, height: axisY + 22, viewBox: `0 0 ${width} ${axisY + 22}` },
    segment(x(0), axisY, x(line.length_km), axisY, "grid"),
    ticks(0, line.length_km, width / 90).map((km) => [
      segment(x(km), axisY, x(km), axisY + 5, "axis"), caption(x(km), axisY + 18, km || "0 km", "tick")]),
    pieces.map(([section, fromKm, toKm]) => svg("rect", {
      class: "interval", x: x(fromKm) - 1, y: y(section.to) - 10, width: x(toKm) - x(fromKm) + 2, height: 20, rx: 2,
    })),
    line.sections.map(drawSection),
    drawNode(line.sections[0].from, 0),
    line.sections.map((section) => drawNode(section.to, sectionEndKm(section))),
    line.series_elements.map(drawSeries),
    line.shunt_reactors.map(drawShunt),
    located && (report.open_phases ? drawPlace(report, "place located parted", BREAK) : drawPlace(report, "place located")),
    otherFaults.map((fault) => drawPlace(fault, "place other")),
    otherCandidates(report).map((candidate) => drawPlace(candidate, "place candidate")),
    foundOn && svg("path", {
      class: "found", d: "M0 7 l6 11 h-12 Z", transform: `translate(${x(found.distance_km)} ${y(foundOn.to)})`,
    }));
}

export function lineDiagram(view) {
  const { line, report, found } = view;
  const keys = [
    ...[...new Set(line.sections.map((section) => section.kind))].map((kind) => [kind, kind]),
    report.interval_km && ["interval", "95 % interval"],
    otherCandidates(report).length > 0 && ["candidate", report.distance_km == null ? "unconfirmed" : "fits equally well"],
    found && ["found", "found by the crew"],
  ];
  return html("div", { class: "line-diagram" },
    fitted(`Diagram of ${line.name}`, (width) => drawLine(width, view)),
    html("p", { class: "legend" },
      keys.filter(Boolean).map(([style, words]) => html("span", { class: `key-${style}` }, words))));
}
