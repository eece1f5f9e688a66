// Updates the document in place, so that focus, ticked boxes and what was typed stay.

const keyOf = (node) => node.dataset?.key;

function morphAttributes(old, fresh) {
  for (const { name } of [...old.attributes]) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    const typed = name === "value" && old === document.activeElement;
    if (!typed && old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
}

/** A child with a `data-key` only ever becomes the child with that key. The rest pair up in order. */
function morphChildren(old, fresh) {
  const olds = [...old.childNodes];
  const keyed = new Map(olds.filter(keyOf).map((node) => [keyOf(node), node]));
  const unkeyed = olds.filter((node) => !keyOf(node));
  const children = [...fresh.childNodes].map((node) => {
    const match = keyOf(node) ? keyed.get(keyOf(node)) : unkeyed.shift();
    return match?.nodeName === node.nodeName ? morph(match, node) : node;
  });
  const kept = new Set(children);
  for (const node of olds) if (!kept.has(node)) node.remove();
  children.forEach((node, at) => {
    if (old.childNodes[at] !== node) old.insertBefore(node, old.childNodes[at] ?? null);
  });
}

/** Makes `old` like `fresh`, which is a node of the same type, and returns it. */
export function morph(old, fresh) {
  if (old.nodeType === Node.ELEMENT_NODE) {
    morphAttributes(old, fresh);
    morphChildren(old, fresh);
  } else if (old.data !== fresh.data) old.data = fresh.data;
  return old;
}
