// Scales, ticks and the frame that the small charts share.
import { svg } from "./dom.js";

export const CHART_HEIGHT_PX = 290;

export const linear = (low, high, from, to) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);

export function ticks(low, high, about) {
  const rough = (high - low) / Math.max(about, 1);
  if (!(rough > 0 && Number.isFinite(rough))) return [];
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.8) * power;
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, index) => +((first + index) * step).toPrecision(12));
}

export const segment = (x1, y1, x2, y2, style) => svg("line", { x1, y1, x2, y2, class: style });

export const caption = (x, y, text, style = "", anchor = "middle") =>
  svg("text", { x, y, class: style, "text-anchor": anchor }, text);

export const terminalStyle = (line, terminal) => `terminal-${Math.max(line?.terminals.indexOf(terminal) ?? 0, 0) % 4}`;

// `yRange` runs from the bottom of the chart to its top.
export function chartFrame(width, height, xRange, yRange, xTitle, yTitle) {
  const [left, right, top, bottom] = [46, width - 18, 26, height - 36];
  const x = linear(...xRange, left, right);
  const y = linear(...yRange, bottom, top);
  const root = svg("svg", { width, height, viewBox: `0 0 ${width} ${height}` },
    ticks(...xRange, width / 80).map((at) => [
      segment(x(at), top, x(at), bottom, "grid"), caption(x(at), bottom + 15, at, "tick")]),
    ticks(Math.min(...yRange), Math.max(...yRange), 5).map((at) => [
      segment(left, y(at), right, y(at), "grid"), caption(left - 6, y(at) + 4, at, "tick", "end")]),
    caption((left + right) / 2, height - 3, xTitle, "tick"),
    caption(left - 6, 11, yTitle, "tick", "end"));
  return { root, x, y, top, bottom, left, right };
}
