// Draws one group of channels on a canvas.
import { linear, ticks } from "./chart.js";
import { prefixed } from "./words.js";

export const PLOT_LEFT_PX = 74;
export const PLOT_RIGHT_PX = 8;
const MISSING_COUNT = -32768;
const DOTS_FROM_PX = 7;

export function unpackSeries(packed) {
  if (!packed) return null;
  const bytes = Uint8Array.from(atob(packed.int16), (letter) => letter.charCodeAt(0));
  const values = Float32Array.from(new Int16Array(bytes.buffer),
    (count) => (count === MISSING_COUNT ? NaN : count * packed.scale));
  return { values, startS: packed.start_s, stepS: packed.step_s, endS: packed.start_s + (values.length - 1) * packed.step_s };
}

// The exact samples where there are any, and the envelope either side of them.
function visiblePieces({ exact, envelope }, fromS, toS) {
  const spans = [[exact, fromS, toS]];
  if (envelope) spans.push([envelope, fromS, Math.min(toS, exact.startS)], [envelope, Math.max(fromS, exact.endS), toS]);
  return spans.filter(([, startS, endS]) => startS < endS).map(([series, startS, endS]) => ({
    series,
    first: Math.max(0, Math.floor((startS - series.startS) / series.stepS)),
    last: Math.min(series.values.length - 1, Math.ceil((endS - series.startS) / series.stepS)),
  })).filter(({ first, last }) => first <= last);
}

export function valueAt({ exact, envelope }, atS) {
  const series = envelope && (atS < exact.startS || atS > exact.endS) ? envelope : exact;
  return series.values[Math.round((atS - series.startS) / series.stepS)] ?? NaN;
}

export function preparedCanvas(canvas, [fromS, toS]) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, window.devicePixelRatio];
  [canvas.width, canvas.height] = [width * ratio, height * ratio];
  const pen = canvas.getContext("2d");
  const style = getComputedStyle(canvas);
  pen.scale(ratio, ratio);
  pen.font = `11px ${style.fontFamily}`;
  pen.lineJoin = "round";
  const colour = (name) => style.getPropertyValue(`--${name}`);
  const x = linear(fromS, toS, PLOT_LEFT_PX, width - PLOT_RIGHT_PX);
  return { pen, width, height, colour, x, timeTicks: ticks(fromS, toS, width / 110) };
}

function strokeBetween(pen, colour, x1, y1, x2, y2, dashes = []) {
  pen.strokeStyle = colour;
  pen.setLineDash(dashes);
  pen.beginPath();
  pen.moveTo(x1, y1);
  pen.lineTo(x2, y2);
  pen.stroke();
  pen.setLineDash([]);
}

function clipToPlot(pen, width, height) {
  pen.beginPath();
  pen.rect(PLOT_LEFT_PX, 0, width - PLOT_LEFT_PX - PLOT_RIGHT_PX, height);
  pen.clip();
}

// Zoomed far in, a front is small beside the power-frequency value, so `changeOnly` takes that value away.
export function drawChannels(canvas, { channels, unit, frontS }, range, windowS, changeOnly) {
  const { pen, width, height, colour, x, timeTicks } = preparedCanvas(canvas, range);
  const drawn = channels.flatMap((channel) => {
    const base = changeOnly ? valueAt(channel, Math.max(range[0], channel.exact.startS)) || 0 : 0;
    return visiblePieces(channel, ...range).map((piece) => ({ ...piece, base, tint: channel.tint }));
  });
  let [low, high] = [Infinity, -Infinity];
  for (const { series, first, last, base } of drawn) {
    for (let at = first; at <= last; at++) {
      const value = series.values[at] - base;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  if (low === high) [low, high] = [low - 1, high + 1];
  const y = linear(low, high, height - 7, 7);
  pen.fillStyle = colour("dim");
  pen.textAlign = "right";
  for (const value of ticks(low, high, 4)) {
    strokeBetween(pen, colour("grid"), PLOT_LEFT_PX, y(value), width - PLOT_RIGHT_PX, y(value));
    pen.fillText(prefixed(value, unit), PLOT_LEFT_PX - 6, y(value) + 4);
  }
  clipToPlot(pen, width, height);
  for (const atS of timeTicks) strokeBetween(pen, colour("grid"), x(atS), 0, x(atS), height);
  if (windowS) {
    pen.fillStyle = colour("window");
    pen.fillRect(x(windowS[0]), 0, x(windowS[1]) - x(windowS[0]), height);
  }
  strokeBetween(pen, colour("fault"), x(frontS), 0, x(frontS), height, [4, 3]);
  pen.lineWidth = 1.3;
  for (const { series, first, last, base, tint } of drawn) {
    pen.strokeStyle = pen.fillStyle = colour(tint);
    const dotted = x(series.stepS) - x(0) >= DOTS_FROM_PX;
    pen.beginPath();
    for (let at = first, lifted = true; at <= last; at++) {
      const [px, py] = [x(series.startS + at * series.stepS), y(series.values[at] - base)];
      if (!Number.isNaN(py)) pen[lifted ? "moveTo" : "lineTo"](px, py);
      if (dotted) pen.fillRect(px - 1.5, py - 1.5, 3, 3);
      lifted = Number.isNaN(py);
    }
    pen.stroke();
  }
}

export function drawDigital(canvas, { digital, startS, endS }, range) {
  const { pen, width, height, colour, x } = preparedCanvas(canvas, range);
  clipToPlot(pen, width, height);
  strokeBetween(pen, colour("axis"), x(startS), height / 2, x(endS), height / 2);
  pen.fillStyle = colour("accent");
  const edges = [startS, ...digital.changes_s, endS];
  for (let at = digital.initial ? 0 : 1; at < edges.length - 1; at += 2) {
    pen.fillRect(x(edges[at]), height / 2 - 4, Math.max(1, x(edges[at + 1]) - x(edges[at])), 8);
  }
}

export function drawTimeAxis(canvas, range) {
  const { pen, colour, x, timeTicks } = preparedCanvas(canvas, range);
  const [factor, unit] = Math.max(...range.map(Math.abs)) < 2e-3 ? [1e6, "µs"] : [1e3, "ms"];
  pen.fillStyle = colour("dim");
  pen.textAlign = "center";
  for (const atS of timeTicks) pen.fillText(`${+(atS * factor).toPrecision(9)} ${unit}`, x(atS), 14);
}
