// Draws a chart of sizes over time, for one stretch of that time.
import { sizeTicks, timeTicks } from "./axes.js";
import { svg } from "./dom.js";
import { formatSize } from "./format.js";

/**
 * An "area" lies on the areas before it. The "peak" is a faint area behind them all.
 * @typedef {object} Series
 * @property {string} name
 * @property {string} colour
 * @property {"area" | "line" | "peak"} shape
 * @property {boolean} [sampled]
 */

/**
 * @typedef {object} Chart
 * @property {string} label for a reader who cannot see it
 * @property {boolean} byClock its times are seconds since the epoch, and not since the start
 * @property {Series[]} series
 * @property {{time: number, values: (number | null)[]}[]} rows each holds until the next
 * @property {{size: number, name: string} | null} limit
 * @property {{time: number, symbol: string, name: string, text: string, bad?: boolean}[]} marks
 * @property {{since: number, until: number, name: string, isGap: boolean}[]} periods
 */

/**
 * @typedef {object} Viewport
 * @property {number} width in pixels
 * @property {number} since
 * @property {number} until
 * @property {boolean} showsLimit or else the scale fits the use
 */

export const PLOT = { left: 62, right: 8, top: 24, bottom: 236, height: 260 };
const TICK_SPACING = 90;
const STRIP_HEIGHT = 4;

/**
 * @param {Viewport} view
 * @param {number} time
 */
export function xOfTime(view, time) {
    const share = (time - view.since) / (view.until - view.since);
    return PLOT.left + Math.min(Math.max(share, 0), 1) * (view.width - PLOT.left - PLOT.right);
}

/**
 * @param {Viewport} view
 * @param {number} x
 */
export function timeOfX(view, x) {
    const share = (x - PLOT.left) / (view.width - PLOT.left - PLOT.right);
    return view.since + Math.min(Math.max(share, 0), 1) * (view.until - view.since);
}

/**
 * @param {Chart} chart
 * @param {number} since
 * @param {number} until
 */
export function rowsBetween(chart, since, until) {
    return chart.rows.filter(
        (row, index) => row.time <= until && (chart.rows[index + 1]?.time ?? Infinity) > since,
    );
}

/**
 * Each series' height in each row, with the areas stacked.
 * @param {Chart} chart
 * @param {Chart["rows"]} rows
 */
function stackedHeights(chart, rows) {
    const below = rows.map(() => 0);

    return chart.series.map((series, index) =>
        rows.map((row, at) => {
            const value = row.values[index] ?? 0;
            return series.shape === "area" ? (below[at] += value) : value;
        }),
    );
}

/** @param {number[][]} heights */
function highestOf(heights) {
    return heights.flat().reduce((highest, height) => Math.max(highest, height), 0);
}

/** @param {Chart} chart */
export function chartPeak(chart) {
    return highestOf(stackedHeights(chart, chart.rows));
}

/**
 * @param {Series} series
 * @param {string} steps a path along its top
 */
function drawSeries(series, steps) {
    if (series.shape === "line") {
        const dashes = series.sampled ? "5 3" : "none";
        return svg("path", {
            class: "line",
            d: steps,
            stroke: series.colour,
            "stroke-dasharray": dashes,
        });
    }

    const d = `${steps}V${PLOT.bottom}Z`;
    // The stroke keeps a spike in sight that is narrower than a pixel.
    return series.shape === "peak"
        ? svg("path", { d, fill: series.colour, "fill-opacity": 0.3, stroke: series.colour })
        : svg("path", { d, fill: series.colour });
}

/**
 * @param {Chart} chart
 * @param {Viewport} view
 * @param {(size: number) => number} yOf
 * @param {number} top
 */
function drawAxes(chart, view, yOf, top) {
    const end = view.width - PLOT.right;
    const sizes = sizeTicks(top).flatMap((size) => [
        svg("line", { class: "grid", x1: PLOT.left, x2: end, y1: yOf(size), y2: yOf(size) }),
        svg(
            "text",
            { x: PLOT.left - 6, y: yOf(size) + 4, "text-anchor": "end" },
            formatSize(size).replace(".0 ", " "),
        ),
    ]);
    const room = (end - PLOT.left) / TICK_SPACING;
    const times = timeTicks(view.since, view.until, room, chart.byClock).flatMap((tick) => {
        const x = xOfTime(view, tick.time);
        const anchor = x > end - TICK_SPACING / 4 ? "end" : "middle";
        return [
            svg("line", { class: "grid", x1: x, x2: x, y1: PLOT.top, y2: PLOT.bottom + 8 }),
            svg(
                "text",
                { class: "time", x, y: PLOT.height - 3, "text-anchor": anchor },
                tick.label,
            ),
        ];
    });
    return [...sizes, ...times];
}

/**
 * A gap is hatched from top to bottom, and any other period is a strip under the axis.
 * @param {Chart} chart
 * @param {Viewport} view
 */
function drawPeriods(chart, view) {
    const hatch = svg(
        "pattern",
        {
            id: "hatch",
            width: 6,
            height: 6,
            patternUnits: "userSpaceOnUse",
            patternTransform: "rotate(45)",
        },
        svg("line", { class: "hatch", x1: 1, x2: 1, y1: 0, y2: 6 }),
    );
    const shapes = chart.periods
        .filter((period) => period.until > view.since && period.since < view.until)
        .map((period) =>
            svg("rect", {
                x: xOfTime(view, period.since),
                width: Math.max(xOfTime(view, period.until) - xOfTime(view, period.since), 1),
                y: period.isGap ? PLOT.top : PLOT.bottom + 2,
                height: period.isGap ? PLOT.bottom - PLOT.top : STRIP_HEIGHT,
                fill: period.isGap ? "url(#hatch)" : "var(--rest)",
            }),
        );
    return [hatch, ...shapes];
}

/**
 * Where symbols would overlap, the first in the list is drawn.
 * @param {Chart} chart
 * @param {Viewport} view
 */
function drawMarks(chart, view) {
    /** @type {number[]} */
    const taken = [];

    return chart.marks
        .filter((mark) => mark.time >= view.since && mark.time <= view.until)
        .flatMap((mark) => {
            const x = xOfTime(view, mark.time);
            const stem = svg("line", {
                class: "stem",
                x1: x,
                x2: x,
                y1: PLOT.top - 6,
                y2: PLOT.bottom,
            });

            if (taken.some((other) => Math.abs(other - x) < 9)) return [stem];
            taken.push(x);
            return [
                stem,
                svg("text", { class: mark.bad ? "symbol bad" : "symbol", x, y: 14 }, mark.symbol),
            ];
        });
}

/**
 * @param {Chart} chart
 * @param {Viewport} view
 */
export function drawChart(chart, view) {
    const rows = rowsBetween(chart, view.since, view.until);
    const heights = stackedHeights(chart, rows);
    const limit = view.showsLimit ? chart.limit : null;
    const top = 1.08 * Math.max(highestOf(heights), limit?.size ?? 0, 1024);
    const yOf = (/** @type {number} */ size) =>
        PLOT.bottom - (size / top) * (PLOT.bottom - PLOT.top);
    const end = view.width - PLOT.right;

    const shapes = chart.series.map((series, index) => {
        const steps = rows.map(
            (row, at) =>
                `H${xOfTime(view, row.time).toFixed(1)}V${yOf(heights[index][at]).toFixed(1)}`,
        );
        return {
            series,
            node: drawSeries(series, `M${PLOT.left},${PLOT.bottom}${steps.join("")}H${end}`),
        };
    });
    const shapesOf = (/** @type {Series["shape"]} */ shape) =>
        shapes.filter((each) => each.series.shape === shape).map((each) => each.node);
    const ceiling = limit
        ? [
              svg("line", {
                  class: "limit",
                  x1: PLOT.left,
                  x2: end,
                  y1: yOf(limit.size),
                  y2: yOf(limit.size),
              }),
              svg(
                  "text",
                  { x: PLOT.left + 4, y: yOf(limit.size) - 4 },
                  `${limit.name}: ${formatSize(limit.size)}`,
              ),
          ]
        : [];

    return [
        ...drawAxes(chart, view, yOf, top),
        ...shapesOf("peak"),
        // Each area reaches down to the axis, so the lower ones are painted over the higher.
        ...shapesOf("area").reverse(),
        ...shapesOf("line"),
        ...drawPeriods(chart, view),
        ...ceiling,
        ...drawMarks(chart, view),
    ];
}
