// Builds the page's elements. A string is only ever added as text, so no name can become markup.

/** @typedef {Node | string | null | undefined | false} Child */
/** @typedef {Record<string, string | number>} Attributes */

/**
 * @template {Element} T
 * @param {T} node
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fillElement(node, attributes, children) {
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
    for (const child of children) if (child) node.append(child);
    return node;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
    return fillElement(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    return fillElement(node, attributes, children);
}

/**
 * @param {string} id
 * @param {Child} title
 * @param {Child[]} children
 */
export function section(id, title, ...children) {
    return html("section", { id }, html("h2", {}, title), ...children);
}

/** @param {Child[]} children */
export function remark(...children) {
    return html("p", { class: "faint" }, ...children);
}

/**
 * A text with a label on how exact it is, such as "sampled".
 * @param {string} text
 * @param {(string | false)[]} labels
 */
export function tagged(text, ...labels) {
    const tags = labels.map((label) => label && html("span", { class: "tag" }, label));
    return html("span", {}, text, ...tags);
}

/** @param {(string | false)[]} sentences */
export function notes(sentences) {
    const items = sentences.filter(Boolean).map((sentence) => html("li", {}, sentence));
    return items.length > 0 && html("ul", { class: "notes" }, ...items);
}

/** @param {([string, Child] | false)[]} pairs each a title and its value */
export function facts(pairs) {
    const items = pairs.map(
        (pair) => pair && html("div", {}, html("dt", {}, pair[0]), html("dd", {}, pair[1])),
    );
    return html("dl", { class: "facts" }, ...items);
}

/**
 * @param {string} colour
 * @param {string} shape a further class, or ""
 */
export function swatch(colour, shape = "") {
    return html("span", { class: `swatch ${shape}`, style: colour && `background:${colour}` });
}

/** @param {number} index from 0 to 6 */
export function seriesColour(index) {
    return `var(--colour-${index})`;
}
