// Building elements. A string child always becomes a text node, so no text is ever read as markup.

export const byId = (id) => document.getElementById(id);

export function html(tag, attributes, ...children) {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replace an element's children. Lists are flattened, and null, undefined and false left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isPresent));
  return element;
}

/** As `fill`, but only on a change: new nodes lose the selection, and are read out again. */
export function update(element, ...children) {
  const next = fill(element.cloneNode(), children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

/** A definition list, from [term, ...description] rows. */
export function facts(rows) {
  const entry = ([term, ...description]) => [html("dt", {}, term), html("dd", {}, description)];
  return html("dl", { class: "facts" }, rows.filter(isPresent).map(entry));
}

const isPresent = (value) => value !== null && value !== undefined && value !== false;

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (isPresent(value)) element.setAttribute(name, value);
  }
  return fill(element, children);
}
