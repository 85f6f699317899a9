// A flame graph of call stacks, with the outermost frames on top. It zooms, and searches.
import { html, remark } from "./dom.js";
import { formatShare, formatSize } from "./format.js";

const LEVEL_PIXELS = 22;
/** Narrower boxes could be neither read nor clicked. Zooming in brings them out. */
const BOX_SHARE_MIN = 0.002;

/**
 * @typedef {object} Box
 * @property {string} name
 * @property {Set<string>} locations
 * @property {number} size
 * @property {number} depth
 * @property {Box | null} parent
 * @property {Map<string, Box>} children
 */

/**
 * @param {string} name
 * @param {Box | null} parent
 * @returns {Box}
 */
function newBox(name, parent) {
    return {
        name,
        parent,
        locations: new Set(),
        size: 0,
        depth: parent ? parent.depth + 1 : 0,
        children: new Map(),
    };
}

/**
 * @param {RunReport} report
 * @param {SiteFigure} figure
 */
function buildBoxes(report, figure) {
    const root = newBox("all", null);

    for (const site of report.sites ?? []) {
        const size = site[figure];
        if (!size) continue;

        const frames = site.frames.map((index) => report.frames?.[index]).reverse();
        if (site.truncated || !frames.length)
            frames.unshift({
                function: frames.length ? "[truncated]" : "[no stack]",
                location: null,
            });

        let box = root;
        root.size += size;
        for (const frame of frames) {
            const name = frame?.function ?? "?";
            const child = box.children.get(name) ?? newBox(name, box);

            box.children.set(name, child);
            child.size += size;
            if (frame?.location) child.locations.add(frame.location);
            box = child;
        }
    }
    return root;
}

/**
 * @param {Box} box
 * @param {string} wanted in lower case
 */
function boxMatches(box, wanted) {
    return (
        wanted !== "" &&
        [box.name, ...box.locations].some((text) => text.toLowerCase().includes(wanted))
    );
}

/**
 * A stack counts once, however many of its frames match.
 * @param {Box} box
 * @param {string} wanted
 * @returns {number}
 */
function matchingSize(box, wanted) {
    if (boxMatches(box, wanted)) return box.size;
    return [...box.children.values()].reduce((sum, child) => sum + matchingSize(child, wanted), 0);
}

/**
 * Boxes of one file or library have one colour.
 * @param {Box} box
 */
function boxColour(box) {
    const [file] = ([...box.locations][0] ?? "").split(":");
    const hash = [...file].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 1009, 0);
    return `hsl(${22 + (hash % 30)} 88% ${66 + (hash % 17)}%)`;
}

class FlameGraph {
    /**
     * @param {RunReport} report
     * @param {[SiteFigure, string][]} figures
     */
    constructor(report, figures) {
        this.root = this.opened = buildBoxes(report, figures[0][0]);
        this.boxes = html("div", { class: "flame" });
        this.detail = html("p", { class: "detail" });
        this.search = html("input", {
            type: "search",
            placeholder: "Search",
            "aria-label": "Search the stacks",
        });
        this.found = html("span", { role: "status" });
        this.choice = html(
            "select",
            { "aria-label": "What to show" },
            ...figures.map(([, title]) => html("option", {}, title)),
        );

        this.search.addEventListener("input", () => this.draw());
        this.choice.addEventListener("change", () => {
            this.root = this.opened = buildBoxes(report, figures[this.choice.selectedIndex][0]);
            this.draw();
        });
        this.boxes.addEventListener(
            "keydown",
            (event) => event.key === "Escape" && this.open(this.root),
        );
        this.draw();
    }

    /** @param {Box} box */
    open(box) {
        this.opened = box;
        this.draw().get(box)?.focus({ preventScroll: true });
    }

    /**
     * @param {Box} box
     * @param {number} left this and the next are parts of the whole width
     * @param {number} width
     */
    button(box, left, width) {
        const wanted = this.search.value.toLowerCase();
        const place = `left:${100 * left}%;width:${100 * width}%;top:${box.depth * LEVEL_PIXELS}px`;
        const button = html("button", { style: `${place};background:${boxColour(box)}` }, box.name);
        const describe = () =>
            this.detail.replaceChildren(
                html("b", {}, `${formatSize(box.size)}, ${formatShare(box.size, this.root.size)}`),
                ` ${box.name} `,
                html("span", { class: "faint" }, [...box.locations].slice(0, 5).join(", ")),
            );

        button.classList.toggle("above", box.depth < this.opened.depth);
        button.classList.toggle("match", boxMatches(box, wanted));
        button.addEventListener("click", () => this.open(box));
        button.addEventListener("pointerenter", describe);
        button.addEventListener("focus", describe);
        return button;
    }

    draw() {
        const { opened, root } = this;
        const wanted = this.search.value.toLowerCase();
        /** @type {Map<Box, HTMLElement>} */
        const buttons = new Map();
        const add = (/** @type {Box} */ box, /** @type {number} */ left) => {
            buttons.set(box, this.button(box, left, box.size / opened.size));
            for (const child of [...box.children.values()].sort((a, b) => b.size - a.size)) {
                if (child.size / opened.size >= BOX_SHARE_MIN) add(child, left);
                left += child.size / opened.size;
            }
        };

        const above = [];
        for (let box = opened.parent; box; box = box.parent) above.unshift(box);
        for (const box of above) buttons.set(box, this.button(box, 0, 1));
        add(opened, 0);

        const depth = [...buttons.keys()].reduce((deepest, box) => Math.max(deepest, box.depth), 0);
        this.boxes.style.height = `${(depth + 1) * LEVEL_PIXELS}px`;
        this.boxes.replaceChildren(...buttons.values());
        const matched = matchingSize(root, wanted);
        this.found.textContent =
            wanted && `${formatSize(matched)} match, ${formatShare(matched, root.size)}`;
        return buttons;
    }
}

/**
 * @param {RunReport} report
 * @param {[SiteFigure, string][]} figures what the reader may choose to see, with a title for each
 */
export function flameElement(report, figures) {
    const present = figures.filter(([figure]) => report.sites?.some((site) => site[figure]));
    if (!present.length) return remark("No memory was made with a stack.");

    const graph = new FlameGraph(report, present);
    return html(
        "div",
        {},
        html(
            "div",
            { class: "controls" },
            graph.choice,
            graph.search,
            graph.found,
            html(
                "span",
                { class: "faint" },
                "Each function calls those below it. Click one to zoom, or \u201call\u201d to go back.",
            ),
        ),
        graph.boxes,
        graph.detail,
    );
}
