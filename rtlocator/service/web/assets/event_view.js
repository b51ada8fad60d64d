// One event, from what the crew needs down to what the protection engineer checks.
import { analysisCards } from "./analysis.js";
import { bewleyCard } from "./bewley.js";
import { card, html } from "./dom.js";
import { estimatesCard } from "./estimates.js";
import { lineDiagram } from "./line_diagram.js";
import { profilesCard } from "./profiles.js";
import { waveformsCard } from "./waveforms.js";
import { codeWords, faultWords, placeDigits, significant, timeWords, verdictWords } from "./words.js";

const fact = (label, value, detail) =>
  html("div", { class: "fact" }, html("span", {}, label), html("strong", {}, value), detail && html("small", {}, detail));

function headline({ report, line }) {
  if (report.distance_km == null) {
    const words = { external: "Not on this line", no_fault: "Nothing to patrol" }[report.verdict];
    return html("div", { class: "distance unknown" }, html("strong", {}, words ?? "Place not known"));
  }
  const km = (value) => value.toFixed(placeDigits(report));
  return html("div", { class: "distance" },
    html("strong", {}, km(report.distance_km)), ` km${line ? ` from ${line.sections[0].from}` : ""}`,
    report.interval_km && html("small", {}, `between ${report.interval_km.map(km).join(" and ")} km, 95 times in 100`));
}

function facts({ report, found }) {
  const { patrol, candidates } = report;
  const position = patrol?.latitude_deg != null && patrol.longitude_deg != null &&
    ` · ${patrol.latitude_deg.toFixed(5)}, ${patrol.longitude_deg.toFixed(5)}`;
  const error = found?.error_km != null && `error ${found.error_km > 0 ? "+" : ""}${found.error_km.toFixed(3)} km`;
  return html("div", { class: "facts" },
    report.fault_type && fact("Type", report.fault_type, faultWords(report.fault_type)),
    report.section && candidates.length < 2 && fact("Section", report.section, report.section_kind),
    candidates.length > 1 && fact("Could be any of", `${candidates.length} places`,
      candidates.map(({ section, distance_km: km }) => `${section} at ${km.toFixed(2)} km`).join(", ")),
    patrol && fact("Patrol", `${patrol.from_tower} to ${patrol.to_tower}`, [`nearest ${patrol.nearest_tower}`, position]),
    report.fault_resistance_ohm != null && fact("Resistance", `${report.fault_resistance_ohm.toFixed(1)} Ω`),
    report.sync_angle_deg != null && fact("Sync angle", `${+report.sync_angle_deg.toFixed(1)}°`),
    report.method && fact("Method", codeWords(report.method)),
    found && fact("Found by the crew", `${significant(found.distance_km, 6)} km`, [error, found.note].filter(Boolean).join(" · ")));
}

function findingsCard({ report }) {
  if (!report.findings.length) return null;
  return card("findings", "Findings", html("ul", {}, report.findings.map(({ code, terminal, message }) =>
    html("li", {}, html("strong", {}, codeWords(code), terminal != null && ` at ${terminal}`), html("span", {}, message)))));
}

// A fault in one chart must not hide the place from the operator.
function drawnSafely(draw, view) {
  try {
    return draw(view);
  } catch (error) {
    console.error(error);
    return card("failed", "Not shown", "Part of this event could not be drawn. The JSON report has all of it.");
  }
}

// `downloads` is a list of [words, address, file name]; `linkTo` gives another event's address, if it has one.
export function eventView(view, downloads, linkTo) {
  const { report, line } = view;
  const earlier = report.previous_event_id;
  return html("article", { class: `event ${report.verdict}`, "data-event-id": report.event_id },
    html("section", { class: "card summary" },
      html("header", {},
        html("span", { class: "verdict" }, verdictWords(report.verdict)),
        html("h1", {}, report.line),
        line && html("span", { class: "note" }, `${line.voltage_kv} kV · ${significant(line.length_km, 5)} km`),
        html("time", { title: report.inception_time }, `${timeWords(report.inception_time, 6)} UTC`),
        report.stage !== "final" && html("span", { class: "tag provisional" }, "provisional"),
        html("span", { class: "spacer" }),
        html("span", { class: "downloads" }, downloads.map(([words, href, download]) =>
          html("a", { class: "button", href, download: download ?? "" }, `↓ ${words}`)))),
      html("div", { class: "answer" }, headline(view), facts(view)),
      earlier && html("p", { class: "note" }, "Reclosed onto the fault of event ", html("a", { href: linkTo(earlier) }, earlier)),
      line && drawnSafely(lineDiagram, view)),
    findingsCard(view),
    html("div", { class: "charts" }, [estimatesCard, profilesCard, bewleyCard].map((draw) => drawnSafely(draw, view))),
    drawnSafely(waveformsCard, view),
    html("div", { class: "lessons" }, drawnSafely(analysisCards, view)),
    html("footer", { class: "note" }, `Event ${report.event_id}`,
      report.stage === "final" && !view.traces.length && " · No waveforms are kept for this event."));
}
