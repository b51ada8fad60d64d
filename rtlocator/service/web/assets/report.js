// The report file: the events that came embedded in it.
import { html } from "./dom.js";
import { eventView } from "./event_view.js";

const embedded = JSON.parse(document.getElementById("data").textContent);

// The report comes as text as well, because parsing it rounds its nanoseconds.
function reportDownload(text) {
  return ["JSON", URL.createObjectURL(new Blob([text], { type: "application/json" })), "report.json"];
}

document.getElementById("event").replaceChildren(...(embedded.views.length
  ? embedded.views.map((view, at) => eventView(view, [reportDownload(embedded.reports[at])], () => null))
  : [html("p", { class: "empty" }, `No event was found in these records of ${embedded.line}.`)]));
