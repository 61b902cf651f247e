// Builds and updates elements. A string only ever becomes a text node or an attribute's value.

const SVG_TAGS = new Set(["svg", "path"]);

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

/** `h("td.number.muted", { title }, child, …)`. The attributes may be left out. */
export function h(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) element.setAttribute("class", classes.join(" "));
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (value != null && value !== false) element.setAttribute(key, value);
  }
  element.append(...present(children));
  return element;
}

/** Gives `parent` these children by the least change, so that focus, selection and a screen reader's place survive. */
export function render(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, index) => {
    const current = parent.childNodes[index];
    if (!current) parent.append(node);
    else if (current.nodeName !== node.nodeName) current.replaceWith(node);
    else if (!(node instanceof Text)) update(current, node);
    else if (current.data !== node.data) current.data = node.data;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(element, model) {
  for (const name of element.getAttributeNames()) {
    if (!model.hasAttribute(name)) element.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
  render(element, [...model.childNodes]);
}

/** Calls `act` with the `data-NAME` of each such element that is clicked inside `parent`. */
export function onClick(parent, name, act) {
  parent.addEventListener("click", ({ target }) => {
    const source = target.closest(`[data-${name}]`);
    if (source && source.ariaDisabled !== "true") act(source.dataset[name]);
  });
}

export const heading = (title, ...aside) => h("header", h("h2", title), h("div.aside", aside));

export const fact = (name, ...value) => h("div", h("dt", name), h("dd", value));

/** Each column is its title and its cells' classes. The first cell of a row names the row. */
export function table(columns, rows) {
  const cell = (content, index) =>
    index ? h(`td${columns[index][1]}`, content) : h(`th${columns[0][1]}`, { scope: "row" }, content);
  return h(
    "table",
    h("thead", h("tr", columns.map(([title, classes]) => h(`th${classes}`, { scope: "col" }, title)))),
    h("tbody", rows.map((row) => h("tr", row.map(cell)))),
  );
}

/** Buttons with `data-page`, for a list of more than one page. */
export function pager(page, pages) {
  const button = (text, to) =>
    h("button", { type: "button", "data-page": to, "aria-disabled": String(to < 0 || to >= pages) }, text);
  return pages > 1 && h("div.pager", button("Previous", page - 1), `${page + 1} of ${pages}`, button("Next", page + 1));
}
