// The report file: the events that came embedded in it.
import { eventView } from "./event_view.js";

const embedded = JSON.parse(document.getElementById("data").textContent);

// The report comes as text as well, because parsing it rounds its nanoseconds.
function reportDownload(text) {
  return ["JSON", URL.createObjectURL(new Blob([text], { type: "application/json" })), "report.json"];
}

// These take the place of the plain results, which stay wherever no script runs.
if (embedded.views.length) {
  document.getElementById("event").replaceChildren(
    ...embedded.views.map((view, at) => eventView(view, { downloads: [reportDownload(embedded.reports[at])] })));
}
