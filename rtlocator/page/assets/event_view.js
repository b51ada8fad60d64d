// One event, from what the crew needs down to what the protection engineer checks.
import { analysisCards } from "./analysis.js";
import { bewleyCard } from "./bewley.js";
import { card, html } from "./dom.js";
import { estimatesCard } from "./estimates.js";
import { impedanceCard } from "./impedance_plane.js";
import { lineDiagram } from "./line_diagram.js";
import { phasorCard } from "./phasor_diagram.js";
import { profilesCard } from "./profiles.js";
import { waveformsCard } from "./waveforms.js";
import { bothTimesWords, significant } from "./words.js";

const fact = ({ label, value, detail, map_url: mapUrl }) =>
  html("div", { class: "fact" }, html("span", {}, label), html("strong", {}, value),
    detail && html("small", {}, detail, mapUrl && [" · ", html("a", { href: mapUrl, target: "_blank", rel: "noreferrer" }, "Map")]));

const headline = ({ figure, unit, interval }) =>
  html("div", { class: unit ? "distance" : "distance unknown" },
    html("strong", {}, figure), unit && ` ${unit}`, interval && html("small", {}, interval));

function shotsRemark({ report, shots }, linkTo) {
  if (shots.length < 2) {
    const earlier = report.previous_event_id;
    return earlier && html("p", { class: "remark" }, "Reclosed onto the fault of event ", html("a", { href: linkTo(earlier) }, earlier));
  }
  const startMs = (shot) => Date.parse(`${shot.inception_time.slice(0, 23)}Z`);
  const words = (shot, at) =>
    `${at ? `${((startMs(shot) - startMs(shots[0])) / 1e3).toFixed(2)} s later` : "first"} ${shot.result || shot.kind}`;
  return html("p", { class: "remark shots" },
    html("strong", {}, `Reclosed onto the fault ${["once", "twice"][shots.length - 2] ?? `${shots.length - 1} times`}: `),
    shots.map((shot, at) => [at > 0 && " · ",
      html("a", { href: shot.event_id === report.event_id ? null : linkTo(shot.event_id) }, words(shot, at))]));
}

function findingsCard({ summary: { findings } }) {
  return findings.length > 0 && card("findings", "Findings", html("ul", {}, findings.map(({ title, message }) =>
    html("li", {}, html("strong", {}, title), html("span", {}, message)))));
}

// A fault in one chart must not hide the place from the operator.
function drawnSafely(draw, ...given) {
  try {
    return draw(...given);
  } catch (error) {
    console.error(error);
    return card("failed", "Not shown", "Part of this event could not be drawn. The JSON report has all of it.");
  }
}

// `downloads` is a list of [words, address, file name]; `linkTo` gives another event's address; `acts` is a node.
export function eventView(view, { downloads, linkTo = () => null, acts = null }) {
  const { report, line, summary } = view;
  const atCursor = html("div", { class: "charts" });
  const showPhasors = (atS) =>
    atCursor.replaceChildren(...[phasorCard, impedanceCard].map((draw) => drawnSafely(draw, view, atS)).filter(Boolean));
  showPhasors(null);
  return html("article", { class: `event ${report.verdict}`, "data-event-id": report.event_id },
    html("section", { class: "card summary" },
      html("header", {},
        html("span", { class: "verdict" }, summary.verdict),
        html("h1", {}, report.line),
        line && html("span", { class: "note" }, `${line.voltage_kv} kV · ${significant(line.length_km, 5)} km`),
        html("time", { title: report.inception_time }, bothTimesWords(report.inception_time, 6)),
        summary.revision === 0 && html("span", { class: "tag provisional" }, "provisional"),
        summary.revision > 1 && html("span", { class: "tag trusted" }, `revision ${summary.revision}`),
        html("span", { class: "spacer" }),
        html("span", { class: "downloads" }, downloads.map(([words, href, download]) =>
          html("a", { class: "button", href, download: download ?? "" }, `↓ ${words}`)))),
      html("div", { class: "answer" }, headline(summary), html("div", { class: "facts" }, summary.facts.map(fact))),
      shotsRemark(view, linkTo),
      summary.remarks.map((remark) => html("p", { class: "remark" }, remark)),
      line && drawnSafely(lineDiagram, view),
      acts),
    findingsCard(view),
    drawnSafely(waveformsCard, view, showPhasors),
    atCursor,
    html("div", { class: "charts" }, [profilesCard, bewleyCard].map((draw) => drawnSafely(draw, view))),
    drawnSafely(estimatesCard, view),
    html("div", { class: "lessons" }, drawnSafely(analysisCards, view)),
    html("footer", { class: "note" }, `Event ${report.event_id}`,
      summary.revision > 0 && !view.traces.length && " · No waveforms are kept for this event."));
}
