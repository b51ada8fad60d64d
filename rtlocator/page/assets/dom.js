// Builds elements. Strings only ever become text nodes, so a name from a stream cannot become markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const card = (name, title, ...children) =>
  html("section", { class: `card ${name}` }, html("h2", {}, title), children);

export const table = (headings, rows) =>
  html("table", {},
    headings && html("thead", {}, html("tr", {}, headings.map((heading) => html("th", {}, heading)))),
    html("tbody", {}, rows.map((cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell))))));

// A drawing that is made again at its box's width, so that its text keeps one size on any screen.
export function fitted(label, draw) {
  const box = html("div", { class: "drawing", role: "img", "aria-label": label });
  let drawnWidth = 0;
  new ResizeObserver(() => {
    if (!box.clientWidth || box.clientWidth === drawnWidth) return;
    drawnWidth = box.clientWidth;
    requestAnimationFrame(() => box.replaceChildren(draw(drawnWidth)));
  }).observe(box);
  return box;
}

// Leaves a box alone unless it would look different, and keeps the keyboard's focus on the same control.
export function replaceIfChanged(box, nodes) {
  const fresh = box.cloneNode(false);
  fresh.append(...nodes);
  if (fresh.isEqualNode(box)) return;
  const controls = () => [...box.querySelectorAll("a, button")];
  const identity = (control) => control.href ?? control.textContent;
  const focused = box.contains(document.activeElement) ? identity(document.activeElement) : null;
  box.replaceChildren(...fresh.childNodes);
  controls().find((control) => identity(control) === focused)?.focus({ preventScroll: true });
}
