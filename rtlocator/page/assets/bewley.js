// The Bewley lattice: where waves from the located place should arrive, beside when they did.
import { CHART_HEIGHT_PX, caption, chartFrame, segment, terminalStyle } from "./chart.js";
import { card, fitted, html, svg } from "./dom.js";
import { duration } from "./words.js";

const REFLECTIONS_DRAWN = 2;

// The sections from one node to another, each with the node at which it is entered.
function routeBetween(line, from, to, cameBy = null) {
  if (from === to) return [];
  for (const section of line.sections) {
    if (section === cameBy || ![section.from, section.to].includes(from)) continue;
    const next = section.from === from ? section.to : section.from;
    const rest = routeBetween(line, next, to, section);
    if (rest) return [{ section, entry: from, exit: next }, ...rest];
  }
  return null;
}

// Two ends with the fault between them, preferring those that saw a front.
function routeThroughFault({ line, report, fronts_s: fronts }) {
  const ends = [...new Set([...Object.keys(fronts), ...line.terminals, line.sections[0].from,
    ...line.sections.map((section) => section.to).reverse()])];
  const order = [line.sections[0].from, ...line.sections.map((section) => section.to)];
  for (const [index, one] of ends.entries()) {
    for (const other of ends.slice(index + 1)) {
      const route = routeBetween(line, ...[one, other].sort((a, b) => order.indexOf(a) - order.indexOf(b)));
      if (route?.some(({ section }) => section.name === report.section)) return route;
    }
  }
  return null;
}

// The route's nodes and the fault, each with its distance and its travel time from the route's start.
function routeStops(route, report) {
  const stops = [{ node: route[0].entry, km: 0, us: 0 }];
  for (const [at, { section, entry, exit }] of route.entries()) {
    const { km, us } = stops.at(-1);
    const after = (lengthKm) => ({ km: km + lengthKm, us: us + (lengthKm / section.wave_speed_km_per_s) * 1e6 });
    if (section.name === report.section) {
      const offsetKm = report.distance_km - section.start_km;
      stops.push({ fault: true, ...after(entry === section.from ? offsetKm : section.length_km - offsetKm) });
    }
    stops.push({ node: exit, reflects: route[at + 1]?.section.kind !== section.kind, ...after(section.length_km) });
  }
  return stops;
}

function drawLattice(width, { line, report, fronts_s: fronts, fronts_share_a_clock: oneClock }, stops) {
  const [first, last, fault] = [stops[0], stops.at(-1), stops.find((stop) => stop.fault)];
  const spanUs = 1.8 * last.us;
  const { root, x, y, top, bottom, left, right } = chartFrame(width, CHART_HEIGHT_PX, [0, last.km], [spanUs, 0],
    `km from ${first.node}`, "µs");
  const rays = svg("svg", { x: left, y: top, width: right - left, height: bottom - top,
    viewBox: `${left} ${top} ${right - left} ${bottom - top}` });
  // A wave is followed through two reflections: at the ends, at the fault, and where cable meets overhead line.
  const follow = (from, step, leavesUs, reflections, style) => {
    const [here, next] = [stops[from], stops[from + step]];
    if (!next || leavesUs > spanUs || reflections > REFLECTIONS_DRAWN) return;
    const arrivesUs = leavesUs + Math.abs(next.us - here.us);
    rays.append(segment(x(here.km), y(leavesUs), x(next.km), y(arrivesUs), `curve ${style} ${reflections ? "echo" : ""}`));
    follow(from + step, step, arrivesUs, reflections, style);
    if (next.fault || next.reflects || next === first || next === last) {
      follow(from + step, -step, arrivesUs, reflections + 1, style);
    }
  };
  root.append(rays, segment(x(fault.km), top, x(fault.km), bottom, "fault-mark"));
  for (const stop of stops.filter(({ node }) => node != null)) {
    const anchor = stop === first ? "start" : stop === last ? "end" : "middle";
    root.append(segment(x(stop.km), top, x(stop.km), bottom, "axis"), caption(x(stop.km), top - 8, stop.node, "", anchor));
  }
  const travelUs = (end) => Math.abs(end.us - fault.us);
  const seen = [first, last].filter(({ node }) => fronts[node] != null);
  const launchUs = (ends) => ends.reduce((sum, end) => sum + fronts[end.node] * 1e6 - travelUs(end), 0) / ends.length;
  for (const [end, step] of [[first, -1], [last, 1]]) {
    const style = terminalStyle(line, end.node);
    follow(stops.indexOf(fault), step, 0, 0, style);
    if (!seen.includes(end)) continue;
    const echoesS = report.analysis.waves.reflections_s?.[end.node] ?? [];
    for (const afterS of [0, ...echoesS]) {
      const us = (fronts[end.node] + afterS) * 1e6 - launchUs(oneClock ? seen : [end]);
      if (us > spanUs) continue;
      root.append(svg("circle", { class: `arrival ${style} ${afterS ? "later" : ""}`, cx: x(end.km), cy: y(us), r: 4.5 },
        svg("title", {}, `${end.node}: ${us.toFixed(2)} µs`)));
    }
  }
  return root;
}

export function bewleyCard(view) {
  const { line, report, fronts_s: fronts } = view;
  if (!line || report.distance_km == null || !Object.keys(fronts).length) return null;
  const route = routeThroughFault(view);
  if (!route) return null;
  const [earliest, ...later] = Object.entries(fronts).sort(([, one], [, other]) => one - other);
  const delays = later.map(([node, atS]) => `${node} ${duration(atS - earliest[1])} later`);
  return card("bewley", "Bewley diagram",
    fitted("Bewley diagram", (width) => drawLattice(width, view, routeStops(route, report))),
    html("p", { class: "note" }, "Lines are expected paths; dots are measured fronts. ",
      view.fronts_share_a_clock && delays.length > 0 && `The wave reached ${earliest[0]} first, ${delays.join(", ")}.`));
}
