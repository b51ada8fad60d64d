// Names in the tab's title the faults that came, or were revised, since the operator last touched the page.
import { awaitsOperator } from "./words.js";

const PLAIN_TITLE = document.title;
const noticed = new Set();
let newest = null;

const identity = ({ event_id: eventId, revision }) => `${Math.max(revision, 1)} ${eventId}`;
const isNews = (shot) => awaitsOperator(shot) && !noticed.has(identity(shot));

function noticeAll() {
  newest?.forEach(({ shots }) => shots.forEach((shot) => noticed.add(identity(shot))));
  document.title = PLAIN_TITLE;
}

// `groups` are the newest faults, whatever the list's filters are.
export function noteFaults(groups) {
  const isOpening = newest == null;
  newest = groups;
  if (isOpening) noticeAll();
  const news = groups.map(({ shots }) => shots.find(isNews)).filter(Boolean);
  const words = news.length > 0 && `(${news.length}) ${news[0].kind}: ${news[0].line} ${news[0].result}`.trim();
  document.title = [words, PLAIN_TITLE].filter(Boolean).join(" · ");
}

addEventListener("pointerdown", noticeAll);
addEventListener("keydown", noticeAll);
