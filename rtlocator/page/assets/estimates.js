// Each method's estimate beside the reported place, and why the others did not apply.
import { linear, segment } from "./chart.js";
import { html, svg, table } from "./dom.js";
import { codeWords } from "./words.js";

const STRIP_PX = 96;

function strip(report, estimateKm, reachKm) {
  const x = linear(report.distance_km - reachKm, report.distance_km + reachKm, 6, STRIP_PX - 6);
  const [lowKm, highKm] = report.interval_km ?? [report.distance_km, report.distance_km];
  return svg("svg", { width: STRIP_PX, height: 16, "aria-hidden": true },
    segment(0, 8, STRIP_PX, 8, "grid"),
    svg("rect", { class: "interval", x: x(lowKm), y: 1, width: x(highKm) - x(lowKm), height: 14 }),
    segment(STRIP_PX / 2, 0, STRIP_PX / 2, 16, "fault-mark"),
    svg("circle", { class: "dot", cx: x(estimateKm), cy: 8, r: 3.5 }));
}

export function estimatesCard({ report }) {
  const estimates = report.estimates.filter((estimate) => estimate.distance_km != null)
    .sort((one, other) => (other.method === report.method) - (one.method === report.method));
  if (!estimates.length && !report.passed_over.length) return null;
  const located = report.distance_km != null;
  const placesKm = [...estimates.map((estimate) => estimate.distance_km), ...(report.interval_km ?? [])];
  const reachKm = Math.max(1e-3, ...placesKm.map((km) => Math.abs(km - report.distance_km)));
  const rows = estimates.map(({ method, distance_km: km }) => [
    [codeWords(method), method === report.method && html("span", { class: "tag trusted" }, "trusted")],
    `${km.toFixed(3)} km`,
    located && strip(report, km, reachKm),
  ]);
  const title = html("summary", {}, `Each method's estimate (${estimates.length} applied, ${report.passed_over.length} passed over)`);
  return html("details", { class: "card estimates" }, title, html("div", { class: "columns" },
    rows.length > 0 && table(null, rows),
    report.passed_over.length > 0 && html("div", {},
      html("h2", {}, "Passed over, and why"),
      html("dl", {}, report.passed_over.map(({ method, reason }) => [
        html("dt", {}, codeWords(method)), html("dd", {}, reason)])))));
}
