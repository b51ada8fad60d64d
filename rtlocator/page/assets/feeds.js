// The lines with the health of their feeds.
import { html, table } from "./dom.js";
import { UNKNOWN, prefixed } from "./words.js";

const LAGGING_S = 1;

function feedTroubles(feed) {
  if (!feed.up) return [feed.problem ?? "No data"];
  return [feed.problem, feed.locked === false && "Clock not locked", feed.lag_s > LAGGING_S && "Lagging"].filter(Boolean);
}

const feedLevel = (feed) => (!feed.up ? "down" : feedTroubles(feed).length ? "warning" : "up");
const LEVELS = ["down", "warning", "up"];
const lineRank = (feeds) => Math.min(2, ...Object.values(feeds).map((feed) => LEVELS.indexOf(feedLevel(feed))));

function feedCells(terminal, feed) {
  const lag = feed.up && feed.lag_s != null &&
    (Math.abs(feed.lag_s) < 1 ? `${Math.round(feed.lag_s * 1e3)} ms` : `${feed.lag_s.toFixed(1)} s`);
  return [
    html("span", { class: `state ${feedLevel(feed)}` }, terminal),
    feed.up && feed.rate_hz ? prefixed(feed.rate_hz, "Hz") : UNKNOWN,
    lag || UNKNOWN, feed.gaps ?? 0, feed.dropped ?? 0,
  ];
}

// Lines in trouble come first, so that they are seen among a hundred.
export function lineRows(lines, chosenLine) {
  return Object.entries(lines).sort(([, one], [, other]) => lineRank(one) - lineRank(other)).map(([name, feeds]) =>
    html("div", { class: "line", "data-line": name, "aria-current": name === chosenLine },
      html("button", { type: "button", title: "Show only this line's events", "aria-pressed": name === chosenLine }, name),
      table(null, Object.entries(feeds).map(([terminal, feed]) => feedCells(terminal, feed))),
      Object.entries(feeds).map(([terminal, feed]) => feedTroubles(feed).map((trouble) =>
        html("p", { class: `trouble ${feedLevel(feed)}` }, `${terminal}: ${trouble}`))),
      Object.entries(feeds).map(([terminal, feed]) => feed.files_waiting > 1 &&
        html("p", { class: "note" }, `${terminal}: reading records, ${feed.files_waiting} to go`))));
}

export function feedSummary(lines) {
  const feeds = Object.values(lines).flatMap(Object.values);
  const worst = LEVELS[Math.min(2, ...Object.values(lines).map(lineRank))];
  return html("span", { class: `state ${worst}` }, `${feeds.filter((feed) => feed.up).length} of ${feeds.length} feeds up`);
}
