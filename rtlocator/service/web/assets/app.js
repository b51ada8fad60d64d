// The live page: polls the feeds' health, listens for reports, and shows the chosen event.
import { html } from "./dom.js";
import { eventView } from "./event_view.js";
import { eventAddress, eventRow, feedSummary, lineRows } from "./sidebar.js";
import { timeWords } from "./words.js";

const POLL_MS = 1000;
const PATIENCE_MS = 5000;
const SETTLE_MS = 150; // a storm of reports is drawn once
const LIST_STEP = 100;
const LIST_MOST = 2000;

const part = (id) => document.getElementById(id);
const page = {
  reports: new Map(), // by id, oldest first
  limit: LIST_STEP,
  lines: {},
  chosenLine: null,
  shownId: null,
  drawn: null,
  listProblem: null,
  redraw: null,
  source: null,
};

async function fetchJson(path, signal) {
  // Against the origin, because a browser refuses to fetch relative to an address that holds a password.
  const response = await fetch(new URL(path, location.origin + location.pathname), { signal });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function replaceIfChanged(box, nodes) {
  const fresh = box.cloneNode(false);
  fresh.append(...nodes);
  if (fresh.isEqualNode(box)) return;
  const controls = () => [...box.querySelectorAll("a, button")];
  const identity = (control) => control.href ?? control.textContent;
  const focused = box.contains(document.activeElement) ? identity(document.activeElement) : null;
  box.replaceChildren(...fresh.childNodes);
  controls().find((control) => identity(control) === focused)?.focus({ preventScroll: true });
}

const listed = () => [...page.reports.values()].filter(({ line }) => [null, line].includes(page.chosenLine)).reverse();
const lineQuery = () => (page.chosenLine == null ? "" : `line=${encodeURIComponent(page.chosenLine)}`);

function drawList() {
  const reports = listed();
  const showOlder = () => {
    page.limit = Math.min(page.limit * 2, LIST_MOST);
    loadList();
  };
  replaceIfChanged(part("events"), [
    page.listProblem && html("p", { class: "trouble down" }, page.listProblem),
    ...reports.map((report) => eventRow(report, page.shownId)),
    !reports.length && html("p", { class: "empty" }, page.chosenLine == null ? "No events yet" : "No events on this line"),
    reports.length >= page.limit && page.limit < LIST_MOST && html("button", { type: "button", onclick: showOlder }, "Show older"),
  ].filter(Boolean));
}

async function drawEvent() {
  const eventId = page.shownId;
  const wanted = JSON.stringify([eventId, page.reports.get(eventId)]);
  if (wanted === page.drawn) return;
  page.drawn = wanted;
  const show = (node) => {
    if (page.drawn !== wanted) return;
    if (part("event").firstElementChild?.dataset.eventId !== eventId) part("event").scrollTop = 0;
    part("event").replaceChildren(node);
  };
  if (eventId == null) {
    show(html("p", { class: "empty" }, "Nothing to show yet. A fault appears here as soon as it is located."));
    return;
  }
  try {
    const path = `events/${encodeURIComponent(eventId)}`;
    const view = await fetchJson(`api/page/${path}`);
    const downloads = [["Report", `api/${path}/report.html`], ["JSON", `api/${path}/report.json`]];
    if (view.traces.length) downloads.push(["COMTRADE", `api/${path}/records.zip`]);
    show(eventView(view, downloads, eventAddress));
  } catch (error) {
    show(html("p", { class: "empty" }, `This event cannot be shown. ${error.message}`));
    if (page.drawn === wanted) page.drawn = null;
  }
}

function idInAddress() {
  try {
    return decodeURIComponent(location.hash.slice(1)) || null;
  } catch {
    return location.hash.slice(1);
  }
}

// Following, a disturbance elsewhere does not push the latest fault off the screen.
function draw() {
  const reports = listed();
  const latest = reports.find(({ verdict }) => ["internal", "undetermined"].includes(verdict)) ?? reports[0];
  page.shownId = idInAddress() ?? latest?.event_id ?? null;
  part("follow").checked = idInAddress() == null;
  drawList();
  drawEvent();
}

async function loadList() {
  const [query, before] = [lineQuery(), new Set(page.reports.keys())];
  try {
    const stored = await fetchJson(`api/page/events?limit=${page.limit}&${query}`);
    if (query !== lineQuery()) return;
    const merged = new Map(stored.reverse().map((report) => [report.event_id, report]));
    for (const [eventId, report] of page.reports) {
      if (!merged.has(eventId) && !before.has(eventId)) merged.set(eventId, report);
    }
    page.reports = merged;
    page.listProblem = null;
  } catch (error) {
    page.listProblem = `Stored events cannot be read. ${error.message}`;
  }
  draw();
}

function listen() {
  const source = new EventSource(new URL("api/page/live", location.origin + location.pathname));
  source.onopen = loadList;
  source.onmessage = ({ data }) => {
    const report = JSON.parse(data);
    page.reports.set(report.event_id, report);
    if (page.reports.size > page.limit) page.reports.delete(page.reports.keys().next().value);
    page.redraw ??= setTimeout(() => {
      page.redraw = null;
      draw();
    }, SETTLE_MS);
  };
  // The browser gives up for good after a refusal, such as a proxy's while the service restarts.
  source.onerror = () => source.readyState === EventSource.CLOSED && setTimeout(listen, PATIENCE_MS);
  page.source = source;
}

async function poll() {
  let [alarms, answered] = [["No contact with the service. What is shown may be out of date."], false];
  try {
    ({ alarms, lines: page.lines } = await fetchJson("api/status", AbortSignal.timeout(PATIENCE_MS)));
    answered = true;
  } catch {
    // The alarm above says it.
  }
  const live = answered && page.source.readyState === EventSource.OPEN;
  document.body.classList.toggle("stale", !answered);
  part("link").className = `state ${live ? "up" : "down"}`;
  part("link").textContent = live ? "Live" : "Not live";
  part("clock").textContent = `${timeWords(new Date().toISOString(), 0)} UTC`;
  replaceIfChanged(part("alarms"), alarms.map((alarm) => html("p", {}, alarm)));
  replaceIfChanged(part("feed-summary"), answered ? [feedSummary(page.lines)] : []);
  replaceIfChanged(part("lines"), lineRows(page.lines, page.chosenLine));
  setTimeout(poll, POLL_MS);
}

function chooseLine(event) {
  const name = event.target.closest(".line")?.dataset.line;
  if (name == null) return;
  page.chosenLine = name === page.chosenLine ? null : name;
  part("csv").href = `api/events.csv?${lineQuery()}`;
  replaceIfChanged(part("lines"), lineRows(page.lines, page.chosenLine));
  loadList();
}

// Rows are replaced as their figures change, which would swallow a click; a key press has no pointer.
part("lines").onpointerdown = (event) => event.pointerType === "mouse" && !event.button && chooseLine(event);
part("lines").onclick = (event) => event.pointerType !== "mouse" && chooseLine(event);
part("follow").onchange = ({ target }) => {
  location.hash = target.checked || page.shownId == null ? "" : eventAddress(page.shownId);
  draw();
};
window.onhashchange = draw;
listen();
loadList();
poll();
