// The line as a tree, to scale along its length, with the fault's place and interval.
import { caption, linear, segment, terminalStyle, ticks } from "./chart.js";
import { fitted, html, svg } from "./dom.js";
import { placeDigits } from "./words.js";

const ROW_PX = 58;
const FIRST_ROW_PX = 62;
const BOLT = "M3 -36 L-8 -18 H-1 L-3 -6 L9 -24 H2 Z";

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

// The stretches within the interval: along the faulted section, and on past its ends.
function intervalStretches(line, faulted, [lowKm, highKm]) {
  const feeds = (one, other) =>
    one === other || line.sections.some((between) => between.to === other.from && feeds(one, between));
  return line.sections
    .filter((section) => feeds(section, faulted) || feeds(faulted, section))
    .map((section) => [section, Math.max(lowKm, section.start_km), Math.min(highKm, sectionEndKm(section))])
    .filter(([, fromKm, toKm]) => fromKm <= toKm);
}

function drawLine(width, line, report, found) {
  const rows = rowsOfNodes(line);
  const x = linear(0, line.length_km, 36, width - 36);
  const y = (node) => FIRST_ROW_PX + rows.get(node) * ROW_PX;
  const axisY = FIRST_ROW_PX + Math.max(...rows.values()) * ROW_PX + 44;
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

  const drawPlace = (name, km, style) => {
    const section = sectionAt(name, km);
    return section && svg("g", { class: style, transform: `translate(${x(km)} ${y(section.to)})` },
      svg("path", { d: BOLT }), svg("circle", { r: 4 }),
      caption(x(km) > width - 110 ? -14 : 14, -20, `${km.toFixed(placeDigits(report))} km`, "",
        x(km) > width - 110 ? "end" : "start"));
  };

  const located = report.distance_km != null;
  const faulted = located && sectionAt(report.section, report.distance_km);
  const foundOn = found && sectionAt(found.section, found.distance_km);
  const stretches = faulted && report.interval_km ? intervalStretches(line, faulted, report.interval_km) : [];
  const others = report.candidates.filter((candidate) => candidate.section !== report.section);
  return svg("svg", { width, height: axisY + 22, viewBox: `0 0 ${width} ${axisY + 22}` },
    segment(x(0), axisY, x(line.length_km), axisY, "grid"),
    ticks(0, line.length_km, width / 90).map((km) => [
      segment(x(km), axisY, x(km), axisY + 5, "axis"), caption(x(km), axisY + 18, km || "0 km", "tick")]),
    stretches.map(([section, fromKm, toKm]) => svg("rect", {
      class: "interval", x: x(fromKm) - 1, y: y(section.to) - 10, width: x(toKm) - x(fromKm) + 2, height: 20, rx: 2,
    })),
    line.sections.map(drawSection),
    drawNode(line.sections[0].from, 0),
    line.sections.map((section) => drawNode(section.to, sectionEndKm(section))),
    others.map((candidate) => drawPlace(candidate.section, candidate.distance_km, "place candidate")),
    located && drawPlace(report.section, report.distance_km, "place located"),
    foundOn && svg("path", {
      class: "found", d: "M0 7 l6 11 h-12 Z", transform: `translate(${x(found.distance_km)} ${y(foundOn.to)})`,
    }));
}

export function lineDiagram({ line, report, found }) {
  const keys = [
    ...[...new Set(line.sections.map((section) => section.kind))].map((kind) => [kind, kind]),
    report.interval_km && ["interval", "95 % interval"],
    report.candidates.length > 1 && ["candidate", "fits equally well"],
    found && ["found", "found by the crew"],
  ];
  return html("div", { class: "line-diagram" },
    fitted(`Diagram of ${line.name}`, (width) => drawLine(width, line, report, found)),
    html("p", { class: "legend" },
      keys.filter(Boolean).map(([style, words]) => html("span", { class: `key-${style}` }, words))));
}
