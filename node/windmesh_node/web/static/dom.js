// Building the document. Text only ever becomes a text node, so a name can't become markup.

export const byId = (id) => document.getElementById(id);

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** Changes nothing if the content is the same, so a selection outlasts the next update. */
export function fill(element, ...children) {
  const next = element.cloneNode();
  next.append(...children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

/** A message's parts, with the commands and settings that it has in backticks set as code. */
export function withCode(text) {
  return text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? html("code", {}, part) : part));
}

export function fillList(element, texts) {
  fill(element, ...texts.map((text) => html("li", {}, ...withCode(text))));
}

/** A cell is a string, a link, or a ready `td`. */
export function fillTable(container, rows) {
  const cell = (content) => (content.tagName === "TD" ? content : html("td", {}, content));
  fill(container.querySelector("tbody"), ...rows.map((row) => html("tr", {}, ...row.map(cell))));
}

/** One of the large figures, and the small print under it. */
export function figure(id, value, hint) {
  fill(byId(id), value);
  fill(byId(id).nextElementSibling, hint);
}
