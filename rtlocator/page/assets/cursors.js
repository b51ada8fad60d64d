// Two cursors on the waveforms, and the time between them.
import { html } from "./dom.js";
import { duration, significant } from "./words.js";

export class Cursors {
  timesS = [];
  marks = [1, 2].map((number) => html("div", { class: "mark", hidden: "" }, html("b", {}, number)));
  readout = html("output", { class: "cursor-times" });

  constructor({ line }, onFirstMoved) {
    Object.assign(this, { line, onFirstMoved });
  }

  set(timesS) {
    const hasMoved = timesS[0] !== this.timesS[0];
    this.timesS = timesS;
    this.readout.value = [...timesS.map((atS, at) => `${at + 1}: ${duration(atS, 6)}`),
      timesS.length > 1 && this.betweenWords(Math.abs(timesS[1] - timesS[0]))].filter(Boolean).join(" · ");
    if (hasMoved) this.onFirstMoved(timesS[0] ?? null);
  }

  // Sets the cursor of that index; or else one that is not set yet, or else the nearer one.
  place(atS, index = null) {
    const timesS = [...this.timesS];
    const nearer = Math.abs(timesS[1] - atS) < Math.abs(timesS[0] - atS) ? 1 : 0;
    timesS[Math.min(index ?? (timesS.length < 2 ? 1 : nearer), timesS.length)] = atS;
    this.set(timesS);
  }

  // An echo's delay is a distance, where waves keep one speed all along the line.
  betweenWords(spanS) {
    if (!this.line) return `Δ ${duration(spanS)}`;
    const speeds = new Set(this.line.sections.map((section) => section.wave_speed_km_per_s));
    const echoKm = (spanS * Math.max(...speeds)) / 2;
    const meaning = speeds.size === 1 && echoKm <= this.line.length_km
      ? `an echo from ${echoKm.toFixed(2)} km` : `${significant(spanS * this.line.frequency_hz, 3)} cycles`;
    return `Δ ${duration(spanS)}, ${meaning}`;
  }

  draw([fromS, toS], x) {
    this.marks.forEach((mark, at) => {
      mark.hidden = !(this.timesS[at] >= fromS && this.timesS[at] <= toS);
      if (!mark.hidden) mark.style.left = `${x(this.timesS[at])}px`;
    });
  }
}
