// Two short forms of DOM calls, which all other scripts use.

/** Return the element with this id. */
export function byId(id) {
  return document.getElementById(id);
}

/** Return a new element with these properties and children. A string child becomes text, never markup. */
export function create(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}
