// Every end's waveforms on one time axis, which zooms from the whole event down to single samples.
import { linear, terminalStyle } from "./chart.js";
import { Cursors } from "./cursors.js";
import { card, html } from "./dom.js";
import { PLOT_LEFT_PX, PLOT_RIGHT_PX, drawChannels, drawDigital, drawTimeAxis, unpackSeries, valueAt } from "./wave_plot.js";
import { UNKNOWN, duration, prefixed, significant } from "./words.js";

const QUANTITIES = [["Voltage", "V", /^v/], ["Current", "A", /^(i|parallel)/], ["Wave", "", /^wave/]];
const FEWEST_SAMPLES = 8;
const SHORTEST_DRAG_PX = 6;
const CHANGE_ONLY_BELOW_S = 1.5e-3;

const tintOf = (role) => (role === "parallel_in" ? "dim" : `phase-${role.replace(/^(wave_|v|i)/, "")[0]}`);

// One plot for each terminal and quantity, with a layer for each sample rate, fastest first.
function plotsOf({ traces, fronts_s: fronts }) {
  const plots = [];
  for (const terminal of new Set(traces.map((trace) => trace.terminal))) {
    for (const [quantity, unit, roles] of QUANTITIES) {
      const layers = new Map();
      for (const trace of traces.filter((one) => one.terminal === terminal)) {
        const channels = trace.channels.filter(({ role }) => roles.test(role)).map(({ role, exact, envelope }) => (
          { role, tint: tintOf(role), exact: unpackSeries(exact), envelope: unpackSeries(envelope) }));
        if (!channels.length) continue;
        const source = trace.phasors ? `RMS, ${significant(trace.rate_hz)}/s` : prefixed(trace.rate_hz, "Hz");
        if (!layers.has(source)) layers.set(source, { source, rateHz: trace.rate_hz, spans: [], channels: [] });
        layers.get(source).spans.push([trace.start_s, trace.end_s]);
        layers.get(source).channels.push(...channels);
      }
      const byRate = [...layers.values()].sort((one, other) => other.rateHz - one.rateHz);
      if (byRate.length) plots.push({ terminal, quantity, unit, frontS: fronts[terminal] ?? 0, layers: byRate });
    }
  }
  return plots;
}

// A short, fast burst takes over from the long, slow record once it fills most of the view.
function layerFor({ layers }, [fromS, toS]) {
  const coveredS = layers.map(({ spans }) =>
    spans.reduce((sum, [startS, endS]) => sum + Math.max(0, Math.min(toS, endS) - Math.max(fromS, startS)), 0));
  return layers[coveredS.findIndex((seconds) => seconds >= 0.7 * Math.max(...coveredS))];
}

function presetRanges({ traces, fronts_s: fronts, line, report }, whole) {
  const cycleS = 1 / (line?.frequency_hz ?? 50);
  const ranges = { "Whole record": whole };
  const faultEndS = Math.max(3 * cycleS, (report.analysis?.fault_window_s?.[1] ?? 0) + cycleS);
  if (whole[1] - whole[0] > 2 * cycleS) ranges.Fault = [Math.max(whole[0], -cycleS), Math.min(whole[1], faultEndS)];
  const frontsS = Object.values(fronts).length ? Object.values(fronts) : [0];
  const [firstS, lastS] = [Math.min(...frontsS), Math.max(...frontsS)];
  const marginS = Math.max(30 / Math.max(...traces.map((trace) => trace.rate_hz)), (lastS - firstS) / 4);
  ranges[Object.values(fronts).length ? "Wavefront" : "Inception"] = [firstS - marginS, lastS + 2 * marginS];
  return ranges;
}

function plotRow(view, plot) {
  const canvas = html("canvas", { class: "plot" });
  const roles = new Set(plot.layers.flatMap(({ channels }) => channels.map(({ role }) => role)));
  const readings = [...roles].map((role) => [role, html("output")]);
  const source = html("small");
  let layer = plot.layers[0];
  const node = html("div", { class: "wave-row" },
    html("div", { class: "wave-label" },
      html("strong", { class: terminalStyle(view.line, plot.terminal) }, plot.terminal), ` ${plot.quantity} `, source,
      html("div", { class: "readings" }, readings.map(([role, output]) =>
        html("span", {}, html("b", { class: tintOf(role) }, role.toUpperCase().replace("_", " ")), output)))),
    canvas);
  const reading = (role, atS) => {
    const value = layer.channels.filter((channel) => channel.role === role)
      .map((channel) => valueAt(channel, atS)).find(Number.isFinite);
    return html("data", {}, value == null ? UNKNOWN : prefixed(value, plot.unit));
  };
  const read = (timesS) => readings.forEach(([role, output]) => output.replaceChildren(...timesS.map((atS) => reading(role, atS))));
  const draw = (range, changeOnly) => {
    layer = layerFor(plot, range);
    source.textContent = layer.source;
    drawChannels(canvas, { ...plot, ...layer }, range, view.report.analysis?.fault_window_s, changeOnly);
  };
  return { node, read, draw };
}

function digitalRow(trace, digital) {
  const canvas = html("canvas", { class: "digital" });
  const node = html("div", { class: "wave-row" },
    html("div", { class: "wave-label" }, html("small", { title: digital.name }, `${trace.terminal} ${digital.name}`)), canvas);
  return { node, draw: (range) => drawDigital(canvas, { digital, startS: trace.start_s, endS: trace.end_s }, range) };
}

// `onCursor` is told the first cursor's time, or null.
export function waveformsCard(view, onCursor) {
  const { traces } = view;
  if (!traces.length) return null;
  const whole = [Math.min(...traces.map((trace) => trace.start_s)), Math.max(...traces.map((trace) => trace.end_s))];
  const narrowestS = FEWEST_SAMPLES / Math.max(...traces.map((trace) => trace.rate_hz));
  const presets = presetRanges(view, whole);
  const plots = plotsOf(view);
  const rows = [...plots.map((plot) => plotRow(view, plot)),
    ...traces.flatMap((trace) => trace.digital.map((digital) => digitalRow(trace, digital)))];
  const axis = html("canvas", { class: "time-axis" });
  const [cursor, cursorTime] = [html("div", { class: "cursor", hidden: "" }), html("output")];
  const cursors = new Cursors(view, onCursor);
  const note = html("p", { class: "note" });
  const stack = html("div", { class: "wave-stack", tabindex: 0, "aria-label": "Waveforms. Plus and minus zoom; arrows pan; 1 and 2 set the cursors." },
    rows.map((row) => row.node), html("div", { class: "wave-row" }, html("div", { class: "wave-label" }, cursorTime), axis),
    cursor, cursors.marks);
  let range = whole;
  let [dragFromPx, wasDragged, beforeClickS] = [null, false, []];

  function show(wanted) {
    const spanS = Math.max(narrowestS, Math.min(wanted[1] - wanted[0], whole[1] - whole[0]));
    const fromS = Math.max(whole[0], Math.min((wanted[0] + wanted[1] - spanS) / 2, whole[1] - spanS));
    range = [fromS, fromS + spanS];
    const changeOnly = spanS < CHANGE_ONLY_BELOW_S;
    const coarse = spanS < 0.02 && plots.map((plot) => layerFor(plot, range)).some(({ channels: [{ exact, envelope }] }) =>
      envelope && (range[0] < exact.startS || range[1] > exact.endS));
    rows.forEach((row) => row.draw(range, changeOnly));
    drawTimeAxis(axis, range);
    point(null);
    [stack.dataset.fromS, stack.dataset.toS] = range;
    note.textContent = [
      "Time from inception, with measured clock offsets taken out. Drag to zoom, double-click to go back, click to set two cursors.",
      view.report.analysis?.fault_window_s && !changeOnly && "The phasors came from the shaded window.",
      changeOnly && "Each trace shows its change from the left edge.",
      coarse && "Away from the first front this is an envelope; the COMTRADE record has every sample.",
    ].filter(Boolean).join(" ");
  }

  const zoom = (factor, aboutS = (range[0] + range[1]) / 2) => show(range.map((atS) => aboutS + (atS - aboutS) * factor));
  const pan = (share) => show(range.map((atS) => atS + share * (range[1] - range[0])));
  const edges = () => [axis.getBoundingClientRect().left + PLOT_LEFT_PX, axis.getBoundingClientRect().right - PLOT_RIGHT_PX];
  const within = (px) => Math.max(edges()[0], Math.min(px, edges()[1]));
  const timeAt = (px) => linear(...edges(), ...range)(within(px));
  const point = (px) => {
    const [leftPx, rightPx] = [dragFromPx ?? px, px].map(within).sort((one, other) => one - other);
    cursor.hidden = px == null;
    cursor.style.left = `${leftPx - stack.getBoundingClientRect().left}px`;
    cursor.style.width = `${rightPx - leftPx}px`;
    cursorTime.value = px == null ? "" : duration(timeAt(px));
    const timesS = [...cursors.timesS, ...(px == null ? [] : [timeAt(px)])].slice(0, 2);
    rows.forEach((row) => row.read?.(timesS));
    cursors.draw(range, linear(...range, ...edges().map((edge) => edge - stack.getBoundingClientRect().left)));
  };
  const changeCursors = (change) => () => {
    change((range[0] + range[1]) / 2);
    point(null);
  };
  const keys = {
    "+": () => zoom(0.5), "-": () => zoom(2), ArrowLeft: () => pan(-0.25), ArrowRight: () => pan(0.25),
    1: changeCursors((atS) => cursors.place(atS, 0)), 2: changeCursors((atS) => cursors.place(atS, 1)),
    Escape: changeCursors(() => cursors.set([])),
  };

  stack.onpointerdown = (event) => {
    if (event.button) return;
    dragFromPx = event.clientX;
    stack.setPointerCapture(event.pointerId);
  };
  stack.onpointermove = (event) => point(event.clientX);
  stack.onpointerleave = stack.onpointercancel = () => {
    dragFromPx = null;
    point(null);
  };
  stack.onpointerup = ({ clientX }) => {
    wasDragged = dragFromPx != null && Math.abs(within(clientX) - within(dragFromPx)) >= SHORTEST_DRAG_PX;
    if (wasDragged) show([timeAt(dragFromPx), timeAt(clientX)].sort((one, other) => one - other));
    dragFromPx = null;
    point(clientX);
  };
  stack.onclick = ({ clientX, detail: clicks }) => {
    if (wasDragged || clicks > 1) return;
    beforeClickS = cursors.timesS;
    if (within(clientX) === clientX) cursors.place(timeAt(clientX));
    point(null);
  };
  stack.ondblclick = () => {
    cursors.set(beforeClickS); // its first click moved one
    show(whole);
  };
  stack.onwheel = (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    zoom(event.deltaY > 0 ? 1.4 : 1 / 1.4, timeAt(event.clientX));
  };
  stack.onkeydown = (event) => !event.ctrlKey && !event.altKey && keys[event.key]?.();
  new ResizeObserver(() => requestAnimationFrame(() => show(range))).observe(axis);

  const button = (text, onclick, label) => html("button", { type: "button", onclick, "aria-label": label }, text);
  return card("waveforms", ["Waveforms", cursors.readout, html("span", { class: "spacer" }),
    Object.entries(presets).map(([name, preset]) => button(name, () => show(preset))),
    button("Clear cursors", keys.Escape), button("‹", keys.ArrowLeft, "Earlier"), button("−", keys["-"], "Zoom out"),
    button("+", keys["+"], "Zoom in"), button("›", keys.ArrowRight, "Later")], stack, note);
}
