// What an operator enters: that a fault was seen, and where the crew found it.
// The form stands outside the event's view, so that a new fault does not wipe what is being typed.
import { html } from "./dom.js";
import { eventPath, fetchJson } from "./requests.js";
import { awaitsOperator, bothTimesWords, isFault } from "./words.js";

const dialog = document.getElementById("act");
const form = dialog.querySelector("form");
const fields = form.elements;
const complain = (words) => form.querySelector("[role=alert]").replaceChildren(words);

function ask(title, { report }, route, body, onSaved) {
  form.querySelector("h2").textContent = `${title}: ${report.line}, ${bothTimesWords(report.inception_time, 0).split(" · ")[0]}`;
  fields.finding.disabled = route !== "found";
  complain("");
  form.onsubmit = async (event) => {
    event.preventDefault();
    fields.save.disabled = true;
    try {
      // A header takes bytes, and the service reads them as UTF-8.
      const token = String.fromCharCode(...new TextEncoder().encode(fields.token.value.trim()));
      await fetchJson(`api/${eventPath(report.event_id)}/${route}`, {
        method: "POST", headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
        body: JSON.stringify({ ...body(), operator: fields.operator.value }),
      });
      dialog.close();
      onSaved();
    } catch (error) {
      complain(`Not saved. ${error.message}`);
    }
    fields.save.disabled = false;
  };
  dialog.showModal();
}

function typedKm() {
  const text = fields.distance.value.trim().replace(",", ".");
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text)) throw new Error("Give the distance as a number, such as 12.4.");
  return Number(text);
}

function askFinding(view, onSaved) {
  const { line, found } = view;
  const branches = new Set(line.sections.map((section) => section.from)).size < line.sections.length;
  document.getElementById("act-distance").textContent = `Kilometres from ${line.sections[0].from}`;
  fields.distance.value = found?.distance_km ?? "";
  fields.note.value = found?.note ?? "";
  fields.section.replaceChildren(new Option("By the distance", ""), ...line.sections.map(({ name }) => new Option(name, name)));
  fields.section.value = (branches && found?.section) || "";
  fields.section.parentElement.hidden = !branches;
  ask("Crew's finding", view, "found",
    () => ({ distance_km: typedKm(), section: fields.section.value || null, note: fields.note.value }), onSaved);
}

export function actsBar(view, mayWrite, onSaved) {
  const { acknowledged: seen, shots, summary, found, line } = view;
  if (!shots.length) return null; // not in the store, so nothing could be kept
  const isAwaited = shots.some(awaitsOperator);
  const state = isAwaited ? html("span", { class: "state warning" }, "Not acknowledged") : seen &&
    html("span", { class: "state up" }, `Acknowledged${seen.operator && ` by ${seen.operator}`}, ${bothTimesWords(seen.time, 0)}`);
  const button = (words, style, onclick) => html("button", { type: "button", class: style, onclick }, words);
  if (!mayWrite) {
    return seen ? html("p", { class: "acts" }, state) : isFault(view.report) &&
      html("p", { class: "acts note" }, "To acknowledge faults and enter findings here, give the service a write token.");
  }
  return html("p", { class: "acts" }, state,
    isAwaited && button("Acknowledge", "primary",
      () => ask("Acknowledge", view, "acknowledge", () => ({ revision: summary.revision }), onSaved)),
    line && button(found ? "Correct the crew's finding" : "Enter the crew's finding", null, () => askFinding(view, onSaved)));
}

fields.cancel.onclick = () => dialog.close();
