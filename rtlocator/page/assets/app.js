// The live page: polls the feeds' health, listens for news, and shows the chosen event.
import { actsBar } from "./acts.js";
import { html, replaceIfChanged } from "./dom.js";
import { eventAddress, filterQuery, groupRows } from "./event_list.js";
import { eventView } from "./event_view.js";
import { feedSummary, lineRows } from "./feeds.js";
import { addressOf, eventPath, fetchJson } from "./requests.js";
import { noteFaults } from "./tab_title.js";
import { bothTimesWords, isFault } from "./words.js";

const POLL_MS = 1000;
const PATIENCE_MS = 5000;
const PAGE_ROWS = 50;
const NEWEST_FAULTS = `verdict=faults&limit=${PAGE_ROWS + 1}`; // the row beyond a page tells that there is another

const part = (id) => document.getElementById(id);
const filters = part("filters").elements;
const page = {
  groups: null, // each a fault and its shots, newest first
  newestFaults: [], // whatever the filters, so that a revision of the event on show is noticed
  hasOlder: false,
  bookmarks: [], // where each page after the first begins
  problems: [],
  status: { alarms: [], lines: {}, may_write: null },
  shownId: null,
  drawn: null,
  isLoading: false,
  isOutdated: false,
  source: null,
};

const listQuery = () => [filterQuery(filters), `limit=${PAGE_ROWS + 1}`,
  page.bookmarks.length && `before=${encodeURIComponent(page.bookmarks.at(-1))}`].filter(Boolean).join("&");

function emptyList() {
  if (!filterQuery(filters)) return html("p", { class: "empty" }, "No events yet");
  return html("p", { class: "empty" }, listQuery() === NEWEST_FAULTS ? "No faults" : "No event matches",
    html("button", { type: "button", name: "all" }, "Show all events"));
}

function drawList() {
  const turn = (name, words, isPossible) => html("button", { type: "button", name, disabled: isPossible ? null : "" }, words);
  replaceIfChanged(part("events"), [
    ...page.problems.map((problem) => html("p", { class: "trouble down" }, problem)),
    ...page.groups.map((group) => groupRows(group, page.shownId)),
    !page.groups.length && !page.problems.length && emptyList(),
    (page.hasOlder || page.bookmarks.length > 0) && html("p", { class: "paging" },
      turn("newer", "‹ Newer", page.bookmarks.length > 0), turn("older", "Older ›", page.hasOlder)),
  ].filter(Boolean));
}

async function drawEvent() {
  const eventId = page.shownId;
  const shots = [...page.groups, ...page.newestFaults].find((group) => group.shots.some((shot) => shot.event_id === eventId))?.shots;
  const wanted = JSON.stringify([eventId, shots, page.status.may_write, eventId ?? page.problems]);
  if (wanted === page.drawn) return;
  page.drawn = wanted;
  const show = (node) => {
    if (page.drawn !== wanted) return;
    if (part("event").firstElementChild?.dataset.eventId !== eventId) part("event").scrollTop = 0;
    part("event").replaceChildren(node);
  };
  if (eventId == null) {
    show(html("p", { class: "empty" }, page.problems[0] ?? "Nothing in the list. A fault appears here as soon as it is located."));
    return;
  }
  try {
    const path = eventPath(eventId);
    const view = await fetchJson(`api/page/${path}`);
    const downloads = [["Report", `api/${path}/report.html`], ["JSON", `api/${path}/report.json`]];
    if (view.traces.length) downloads.push(["COMTRADE", `api/${path}/records.zip`]);
    if (view.summary.revision > 1) downloads.push(["Revisions", `api/${path}/revisions.json`]);
    show(eventView(view, { downloads, linkTo: eventAddress, acts: actsBar(view, page.status.may_write, redrawEvent) }));
  } catch (error) {
    show(html("p", { class: "empty" }, `This event cannot be shown. ${error.message}`));
    if (page.drawn === wanted) page.drawn = null;
  }
}

function redrawEvent() {
  page.drawn = null;
  loadList();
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
  if (page.groups == null || page.status.may_write == null) return; // or the event would be drawn twice at the start
  const firsts = page.groups.map(({ shots }) => shots[0]);
  page.shownId = idInAddress() ?? (firsts.find(isFault) ?? firsts[0])?.event_id ?? null;
  part("follow").checked = idInAddress() == null;
  drawList();
  drawEvent();
}

// One request at a time, however fast the news comes.
async function loadList() {
  page.isOutdated = true;
  if (page.isLoading) return;
  page.isLoading = true;
  while (page.isOutdated) {
    page.isOutdated = false;
    const query = listQuery();
    const load = (wanted) => fetchJson(`api/page/events?${wanted}`, { signal: AbortSignal.timeout(6 * PATIENCE_MS) });
    try {
      const { groups, problems } = await load(query);
      page.newestFaults = query === NEWEST_FAULTS ? groups : (await load(NEWEST_FAULTS)).groups;
      noteFaults(page.newestFaults);
      if (query !== listQuery()) continue;
      Object.assign(page, { groups: groups.slice(0, PAGE_ROWS), hasOlder: groups.length > PAGE_ROWS, problems });
    } catch (error) {
      Object.assign(page, { groups: page.groups ?? [], problems: [`Stored events cannot be read. ${error.message}`] });
    }
    draw();
  }
  page.isLoading = false;
}

function listen() {
  const source = new EventSource(addressOf("api/page/live"));
  source.onopen = source.onmessage = loadList;
  // The browser gives up for good after a refusal, such as a proxy's while the service restarts.
  source.onerror = () => source.readyState === EventSource.CLOSED && setTimeout(listen, PATIENCE_MS);
  page.source = source;
}

function drawLines() {
  const offered = new Set([...filters.line.options].map((option) => option.value));
  const named = [...Object.keys(page.status.lines), ...(page.groups ?? []).map(({ shots }) => shots[0].line)];
  filters.line.append(...[...new Set(named)].filter((name) => !offered.has(name)).sort().map((name) => new Option(name, name)));
  replaceIfChanged(part("lines"), lineRows(page.status.lines, filters.line.value));
}

async function poll() {
  const before = page.status;
  let answered = true;
  try {
    page.status = await fetchJson("api/page/status", { signal: AbortSignal.timeout(PATIENCE_MS) });
  } catch {
    page.status = { ...before, may_write: before.may_write ?? false, alarms: ["No contact with the service. What is shown may be out of date."] };
    answered = false;
  }
  const live = answered && page.source.readyState === EventSource.OPEN;
  document.body.classList.toggle("stale", !answered);
  part("link").className = `state ${live ? "up" : "down"}`;
  part("link").textContent = live ? "Live" : "Not live";
  part("clock").textContent = bothTimesWords(new Date().toISOString(), 0);
  replaceIfChanged(part("alarms"), page.status.alarms.map((alarm) => html("p", {}, alarm)));
  replaceIfChanged(part("feed-summary"), answered ? [feedSummary(page.status.lines)] : []);
  drawLines();
  // A shard that went away sends no news of it, and a list that failed must not wait for the next fault.
  const hasChanged = page.status.alarms.length !== before.alarms.length || page.status.may_write !== before.may_write;
  if (hasChanged || (answered && page.problems.length)) loadList();
  setTimeout(poll, POLL_MS);
}

function applyFilters() {
  page.bookmarks = [];
  part("csv").href = `api/page/events.csv?${filterQuery(filters)}`;
  drawLines();
  loadList();
}

function chooseLine(event) {
  const name = event.target.closest(".line")?.dataset.line;
  if (name == null) return;
  filters.line.value = name === filters.line.value ? "" : name;
  applyFilters();
}

function turnPage(bookmarks) {
  page.bookmarks = bookmarks;
  part("events").scrollTop = 0;
  loadList();
}

const LIST_BUTTONS = {
  older: () => turnPage([...new Set([...page.bookmarks, page.groups.at(-1).bookmark])]),
  newer: () => turnPage(page.bookmarks.slice(0, -1)),
  all: () => {
    for (const field of filters) field.value = "";
    applyFilters();
  },
};

// Rows are replaced as their figures change, which would swallow a click; a key press has no pointer.
part("lines").onpointerdown = (event) => event.pointerType === "mouse" && !event.button && chooseLine(event);
part("lines").onclick = (event) => event.pointerType !== "mouse" && chooseLine(event);
part("events").onclick = ({ target }) => void LIST_BUTTONS[target.name]?.();
part("filters").onchange = applyFilters;
part("follow").onchange = ({ target }) => {
  location.hash = target.checked || page.shownId == null ? "" : eventAddress(page.shownId);
  if (target.checked) turnPage([]);
  draw();
};
window.onhashchange = draw;
listen();
applyFilters();
poll();
