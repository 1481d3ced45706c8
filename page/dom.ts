/** Builds and updates the page. All that is shown goes in as text nodes, so no URL can become markup. */

export type Cell = string | number | Node;

export function part(id: string): HTMLElement {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no ${id}`);
  return found;
}

export function make(tag: string, className: string, ...content: (Node | string)[]): HTMLElement {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...content);
  return element;
}

/** A cell that may be long, and so may be wrapped. */
export function long(text: string): HTMLElement {
  return make('div', 'long', text);
}

export function table(headings: readonly string[], rows: readonly (readonly Cell[])[], none = 'None.'): HTMLElement {
  if (rows.length === 0) return make('p', 'note', none);
  const row = (tag: string, cells: readonly Cell[]): HTMLElement =>
    make('tr', '', ...cells.map((cell) => make(tag, '', cell instanceof Node ? cell : String(cell))));
  return make('table', '', row('th', headings), ...rows.map((cells) => row('td', cells)));
}

function patch(old: Node, fresh: Node): void {
  if (old instanceof HTMLElement && fresh instanceof HTMLElement) {
    if (old.className !== fresh.className) old.className = fresh.className;
    if (old.style.cssText !== fresh.style.cssText) old.style.cssText = fresh.style.cssText;
    patchChildren(old, Array.from(fresh.childNodes));
  } else if (old.nodeValue !== fresh.nodeValue) {
    old.nodeValue = fresh.nodeValue;
  }
}

function patchChildren(holder: HTMLElement, children: readonly Node[]): void {
  for (const [at, fresh] of children.entries()) {
    const old = holder.childNodes[at];
    if (old?.nodeName === fresh.nodeName) patch(old, fresh);
    else if (old) old.replaceWith(fresh);
    else holder.append(fresh);
  }
  while (holder.childNodes.length > children.length) holder.lastChild?.remove();
}

/** Changes only what differs, so that a click is not lost. A part in which the operator has selected text stands still. */
export function show(id: string, ...content: (Node | string)[]): void {
  const [holder, selection] = [part(id), document.getSelection()];
  if (selection && !selection.isCollapsed && selection.containsNode(holder, true)) return;
  patchChildren(holder, Array.from(make('div', '', ...content).childNodes));
}
