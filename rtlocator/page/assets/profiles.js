// The voltage along the line as each terminal works it out. They agree only at the fault.
import { CHART_HEIGHT_PX, caption, chartFrame, segment, terminalStyle } from "./chart.js";
import { card, fitted, html, svg } from "./dom.js";

function drawProfiles(width, { line, report }, distancesKm, curves) {
  const known = curves.flatMap(([, kv]) => kv).filter((kv) => kv != null);
  const [lowKv, highKv] = [Math.min(...known), Math.max(...known)];
  const marginKv = (highKv - lowKv) * 0.08 || 1;
  const { root, x, y, top, bottom, right } = chartFrame(width, CHART_HEIGHT_PX,
    [Math.min(...distancesKm), Math.max(...distancesKm)], [Math.max(0, lowKv - marginKv), highKv + marginKv],
    `km from ${line?.sections[0].from ?? "the first node"}`, "kV");
  if (report.distance_km != null) {
    root.append(segment(x(report.distance_km), top, x(report.distance_km), bottom, "fault-mark"));
  }
  for (const [terminal, kv] of curves) {
    const steps = kv.map((value, at) =>
      value == null ? "" : `${kv[at - 1] == null ? "M" : "L"}${x(distancesKm[at])} ${y(value)}`);
    root.append(svg("path", { class: `curve ${terminalStyle(line, terminal)}`, d: steps.join("") }));
  }
  root.append(caption(right, 11, curves.map(([terminal]) =>
    svg("tspan", { class: terminalStyle(line, terminal), dx: 14 }, `━ seen from ${terminal}`)), "", "end"));
  return root;
}

export function profilesCard(view) {
  const profiles = view.report.analysis?.voltage_profiles;
  const curves = Object.entries(profiles?.kv ?? {}).filter(([, kv]) => kv?.some((value) => value != null));
  if (!curves.length) return null;
  return card("profiles", "Voltage profiles",
    fitted("Voltage profiles along the line", (width) => drawProfiles(width, view, profiles.distance_km, curves)),
    html("p", { class: "note" }, "Each end's view of the voltage holds as far as the fault, so they meet there."));
}
