// Builds and updates elements. Text only ever becomes a text node, never markup.

export const $ = (id) => document.getElementById(id);

const svgTags = new Set(["svg", "path"]);

// h makes an element from "tag.class.class", its attributes and its children.
// An attribute or a child that is null, undefined or false is left out.
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  const element = svgTags.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (present(value)) setAttribute(element, name, value);
  }
  element.append(...nodes(children));
  return element;
}

const present = (value) => value != null && value !== false;

const nodes = (children) =>
  children.flat(Infinity).filter(present).map((child) => (child instanceof Node ? child : new Text(child)));

function setAttribute(element, name, value) {
  if (name === "style") element.style.cssText = value; // the page's policy refuses it as an attribute
  else element.setAttribute(name, value);
}

// fill gives parent these children by changing as little as it can, so that an
// update keeps the focus, the selection and a tap that is under way.
export function fill(parent, ...children) {
  const wanted = nodes(children);
  const old = [...parent.childNodes];
  wanted.forEach((node, i) => {
    if (!old[i]) parent.append(node);
    else if (old[i].nodeName !== node.nodeName) old[i].replaceWith(node);
    else if (!old[i].isEqualNode(node)) morph(old[i], node);
  });
  for (const node of old.slice(wanted.length)) node.remove();
}

function morph(old, node) {
  if (node instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  }
  fill(old, ...node.childNodes);
}

// onClick calls f with the element, whenever one within root that matches is clicked.
export function onClick(root, selector, f) {
  root.addEventListener("click", (event) => {
    const element = event.target.closest(selector);
    if (element) f(element);
  });
}

// on and emit carry news between the modules.
export const on = (name, f) => document.addEventListener(`lampgate:${name}`, (event) => f(event.detail));
export const emit = (name, detail) => document.dispatchEvent(new CustomEvent(`lampgate:${name}`, { detail }));
