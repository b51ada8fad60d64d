// The list of events: what its filters ask for, and its rows.
import { html } from "./dom.js";
import { awaitsOperator, bothTimesWords, isFault, localTimeWords, timeWords } from "./words.js";

export const eventAddress = (eventId) => `#${encodeURIComponent(eventId)}`;

// The dates are days in the operator's own zone, and both are included.
export function filterQuery({ verdict, line, since, until }) {
  const midnight = (input, daysLater) => {
    const moment = new Date(`${input.value}T00:00`);
    moment.setDate(moment.getDate() + daysLater);
    return moment.toJSON();
  };
  const wanted = { verdict: verdict.value, line: line.value, since: midnight(since, 0), until: midnight(until, 1) };
  return String(new URLSearchParams(Object.entries(wanted).filter(([, value]) => value)));
}

function statusWords(shots) {
  const found = shots.find((shot) => shot.found)?.found;
  return [
    shots[0].revision === 0 && "provisional",
    shots[0].historic && "old record",
    shots[0].revision > 1 && "revised",
    shots[0].previous_event_id && "reclosed onto an earlier fault",
    shots[0].more_alike > 0 && `and ${shots[0].more_alike} more like it`,
    isSeen(shots) && "✓ acknowledged",
    found && `found at ${found[0]} km`,
  ].filter(Boolean).join(" · ");
}

const isSeen = (shots) => shots.some((shot) => shot.is_acknowledged) && !shots.some(awaitsOperator);

export function groupRows({ shots }, shownId) {
  const [first, ...later] = shots;
  const row = (shot, style, ...cells) => html("a", {
    class: `event-row ${shot.verdict} ${style}`, href: eventAddress(shot.event_id), "aria-current": shot.event_id === shownId,
    title: bothTimesWords(shot.inception_time, 3),
  }, cells);
  const status = statusWords(shots);
  return html("div", { class: "event-group" },
    row(first, isSeen(shots) || first.historic || !isFault(first) ? "seen" : "",
      html("strong", {}, first.line), html("b", {}, first.result),
      html("small", {}, localTimeWords(first.inception_time) ?? `${timeWords(first.inception_time, 0)} UTC`),
      html("small", { class: "kind" }, first.kind),
      status && html("small", { class: "status" }, status)),
    later.map((shot) => row(shot, "shot", html("small", {}, "↳ Reclosed onto the fault"), html("small", {}, shot.result || shot.kind))));
}
