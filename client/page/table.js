// A table that sorts by any column, and shows its first rows until it is asked for all.
import { html } from "./dom.js";
import { formatCount } from "./format.js";

const FIRST_ROWS = 12;

/**
 * A column with `number` is aligned to the right, and sorts by that with the largest first.
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Node | string} cell
 * @property {(row: Row) => number | null | undefined} [number]
 */

/**
 * @template Row
 * @param {string} title
 * @param {(row: Row) => number | null | undefined} number
 * @param {(value: number | null | undefined) => string} format
 * @returns {Column<Row>}
 */
export function numberColumn(title, number, format) {
    return { title, number, cell: (row) => format(number(row)) };
}

/**
 * What is unknown comes last either way.
 * @template Row
 * @param {Row[]} rows
 * @param {Column<Row>} column
 * @param {number} direction 1 for ascending, or -1
 */
function sortRows(rows, column, direction) {
    const { number } = column;
    if (number) {
        const key = (/** @type {Row} */ row) => number(row) ?? direction * Number.MAX_VALUE;
        return [...rows].sort((a, b) => direction * Math.sign(key(a) - key(b)));
    }

    const texts = new Map(rows.map((row) => [row, html("td", {}, column.cell(row)).textContent]));
    const { compare } = new Intl.Collator("en", { numeric: true });
    return [...rows].sort((a, b) => direction * compare(texts.get(a) ?? "", texts.get(b) ?? ""));
}

/**
 * @template Row
 * @param {Row[]} rows in their first order
 * @param {(Column<Row> | false)[]} wanted
 */
export function table(rows, wanted) {
    const columns = wanted.filter((column) => column !== false);
    const alignment = (/** @type {Column<Row>} */ column) => ({
        class: column.number ? "number" : "",
    });
    const body = html("tbody");
    const more = html("button", { class: "more" }, `Show all ${formatCount(rows.length)}`);
    let sorted = rows;

    function draw() {
        const lines = (more.hidden ? sorted : sorted.slice(0, FIRST_ROWS)).map((row) =>
            html("tr", {}, ...columns.map((each) => html("td", alignment(each), each.cell(row)))),
        );
        body.replaceChildren(...lines);
    }

    const headings = columns.map((column) => {
        const button = html("button", {}, column.title);
        const heading = html("th", alignment(column), button);

        button.addEventListener("click", () => {
            const was = heading.getAttribute("aria-sort");
            const descends = was ? was === "ascending" : Boolean(column.number);

            for (const other of headings) other.removeAttribute("aria-sort");
            heading.setAttribute("aria-sort", descends ? "descending" : "ascending");
            sorted = sortRows(rows, column, descends ? -1 : 1);
            draw();
        });
        return heading;
    });

    more.hidden = rows.length <= FIRST_ROWS;
    more.addEventListener("click", () => {
        more.hidden = true;
        draw();
    });
    draw();

    const grid = html("table", {}, html("thead", {}, html("tr", {}, ...headings)), body);
    return html("div", {}, html("div", { class: "scroll" }, grid), more);
}
