// A chart that answers to the pointer and the keyboard, with its legend and its tooltip.
import { PLOT, chartPeak, drawChart, rowsBetween, timeOfX, xOfTime } from "./chart_view.js";
import { html, svg, swatch, tagged } from "./dom.js";
import { formatDuration, formatSize, formatTime } from "./format.js";

/** @typedef {import("./chart_view.js").Chart} Chart */

const DRAG_PIXELS_MIN = 5;
const HOVER_PIXELS = 2;
const MARK_PIXELS = 6;
const MARKS_TOLD = 4;
const KEY_STEPS = 50;
/** Below this part of its limit, the use would be too flat to read. */
const LIMIT_SHARE_MIN = 0.2;

/** The stretch of time in sight. Charts that share one zoom together. */
export class Zoom {
    /**
     * @param {number} start
     * @param {number} end
     */
    constructor(start, end) {
        this.start = this.since = start;
        this.end = this.until = Math.max(end, start + 0.001);
        /** @type {(() => void)[]} */
        this.listeners = [];
    }

    /**
     * @param {number} since
     * @param {number} until
     */
    show(since, until) {
        const whole = this.end - this.start;
        const length = Math.min(Math.max(until - since, whole / 10000), whole);

        this.since = Math.min(Math.max(since, this.start), this.end - length);
        this.until = this.since + length;
        for (const listener of this.listeners) listener();
    }
}

/** @param {Chart} chart */
function chartLegend(chart) {
    const symbols = new Map(chart.marks.map((mark) => [mark.name, mark]));
    const periods = new Map(chart.periods.map((period) => [period.name, period]));

    return html(
        "div",
        { class: "legend" },
        ...chart.series.map((series) =>
            html(
                "span",
                {},
                swatch(series.colour, series.shape === "area" ? "" : "line"),
                tagged(series.name, Boolean(series.sampled) && "sampled"),
            ),
        ),
        ...[...symbols.values()].map((mark) =>
            html(
                "span",
                {},
                html("span", { class: mark.bad ? "bad" : "" }, mark.symbol),
                ` ${mark.name}`,
            ),
        ),
        ...[...periods.values()].map((period) =>
            html(
                "span",
                {},
                period.isGap ? swatch("", "hatched") : swatch("var(--rest)", "line"),
                period.name,
            ),
        ),
    );
}

/**
 * Of the rows within `reach` of the time it tells of the highest, so that a spike is easy to hit.
 * @param {Chart} chart
 * @param {number} time
 * @param {number} reach seconds
 * @param {number} markReach likewise
 */
function tooltipLines(chart, time, reach, markReach) {
    const height = (/** @type {Chart["rows"][0]} */ row) => Math.max(...row.values.map(Number));
    const [row] = rowsBetween(chart, time - reach, time + reach).sort(
        (a, b) => height(b) - height(a),
    );
    const marks = chart.marks.filter((mark) => Math.abs(mark.time - time) <= markReach);

    return [
        html("div", { class: "faint" }, chart.byClock ? formatTime(time) : formatDuration(time)),
        ...chart.series.flatMap((series, index) => {
            const value = row?.values[index] ?? null;
            return value === null || (value === 0 && series.shape !== "peak" && index > 0)
                ? []
                : html(
                      "div",
                      {},
                      html("b", {}, formatSize(value)),
                      swatch(series.colour),
                      series.name,
                  );
        }),
        ...chart.periods
            .filter((period) => period.since <= time && time <= period.until)
            .map((period) => html("div", { class: "faint" }, period.name)),
        ...marks.slice(0, MARKS_TOLD).map((mark) => html("div", {}, `${mark.symbol} ${mark.text}`)),
    ];
}

class ChartControl {
    /**
     * @param {Chart} chart
     * @param {Zoom} zoom
     */
    constructor(chart, zoom) {
        this.chart = chart;
        this.zoom = zoom;
        /** @type {number | null} the time that the tooltip tells of */
        this.cursor = null;
        /** @type {number | null} the x at which a drag began */
        this.anchor = null;
        this.overlay = svg("g");
        this.picture = svg("svg", {
            height: PLOT.height,
            tabindex: 0,
            role: "img",
            "aria-label": chart.label,
        });
        this.tooltip = html("div", { class: "tooltip", role: "status", hidden: "" });
        this.reset = html("button", { hidden: "" }, "Show the whole time");
        this.limitBox = html("input", { type: "checkbox" });
        this.limitBox.checked =
            chartPeak(chart) >= LIMIT_SHARE_MIN * (chart.limit?.size ?? Infinity);

        zoom.listeners.push(() => this.draw());
        new ResizeObserver(() => this.draw()).observe(this.picture);
        this.limitBox.addEventListener("change", () => this.draw());
        this.reset.addEventListener("click", () => zoom.show(zoom.start, zoom.end));
        this.picture.addEventListener("dblclick", () => zoom.show(zoom.start, zoom.end));
        this.picture.addEventListener("pointerdown", (event) => this.beginDrag(event));
        this.picture.addEventListener("pointermove", (event) =>
            this.point(timeOfX(this.view, this.xOf(event))),
        );
        this.picture.addEventListener("pointerup", (event) => this.endDrag(event));
        this.picture.addEventListener("keydown", (event) => this.press(event));
        for (const name of ["pointerleave", "pointercancel", "blur"])
            this.picture.addEventListener(name, () => this.leave());
    }

    get view() {
        const { since, until } = this.zoom;
        return { width: this.picture.clientWidth, since, until, showsLimit: this.limitBox.checked };
    }

    /** @param {PointerEvent} event */
    xOf(event) {
        return event.clientX - this.picture.getBoundingClientRect().left;
    }

    draw() {
        const { zoom } = this;

        this.picture.replaceChildren(...drawChart(this.chart, this.view), this.overlay);
        this.reset.hidden = zoom.until - zoom.since >= (zoom.end - zoom.start) * 0.9999;
    }

    /** @param {number} time */
    point(time) {
        const { view, anchor } = this;
        const x = xOfTime(view, time);
        const pixel = (view.until - view.since) / view.width;
        const box = { y: PLOT.top, height: PLOT.bottom - PLOT.top };

        this.cursor = time;
        this.overlay.replaceChildren(
            anchor === null
                ? svg("line", { class: "cursor", x1: x, x2: x, y1: PLOT.top, y2: PLOT.bottom })
                : svg("rect", {
                      class: "selection",
                      x: Math.min(x, anchor),
                      width: Math.abs(x - anchor),
                      ...box,
                  }),
        );
        this.tooltip.replaceChildren(
            ...tooltipLines(this.chart, time, HOVER_PIXELS * pixel, MARK_PIXELS * pixel),
        );
        this.tooltip.hidden = false;
        this.tooltip.style.left = x < view.width / 2 ? `${x + 12}px` : "";
        this.tooltip.style.right = x < view.width / 2 ? "" : `${view.width - x + 12}px`;
    }

    leave() {
        this.anchor = null;
        this.tooltip.hidden = true;
        this.overlay.replaceChildren();
    }

    /** @param {PointerEvent} event */
    beginDrag(event) {
        if (event.button !== 0) return;
        this.anchor = this.xOf(event);
        this.picture.setPointerCapture(event.pointerId);
    }

    /** @param {PointerEvent} event */
    endDrag(event) {
        const { view, anchor } = this;
        const x = this.xOf(event);

        this.anchor = null;
        if (anchor !== null && Math.abs(x - anchor) >= DRAG_PIXELS_MIN)
            this.zoom.show(timeOfX(view, Math.min(x, anchor)), timeOfX(view, Math.max(x, anchor)));
        this.point(timeOfX(this.view, x));
    }

    /** @param {KeyboardEvent} event */
    press(event) {
        const { zoom } = this;
        const length = zoom.until - zoom.since;
        const marks = this.chart.marks.map((mark) => mark.time).sort((a, b) => a - b);
        let time = this.cursor ?? zoom.since;

        if (event.ctrlKey || event.metaKey || event.altKey) return;
        if (event.key === "ArrowRight") time += length / KEY_STEPS;
        else if (event.key === "ArrowLeft") time -= length / KEY_STEPS;
        else if (event.key === "m") time = marks.find((mark) => mark > time) ?? marks[0] ?? time;
        else if (event.key === "+" || event.key === "=")
            zoom.show(time - length / 4, time + length / 4);
        else if (event.key === "-") zoom.show(time - length, time + length);
        else if (event.key === "Escape") zoom.show(zoom.start, zoom.end);
        else return;

        event.preventDefault();
        time = Math.min(Math.max(time, zoom.start), zoom.end);
        if (time < zoom.since || time > zoom.until) zoom.show(time - length / 2, time + length / 2);
        this.point(time);
    }
}

/**
 * @param {Chart} chart
 * @param {Zoom} zoom
 */
export function chartElement(chart, zoom) {
    const control = new ChartControl(chart, zoom);
    const { limit } = chart;

    return html(
        "div",
        { class: "chart" },
        control.picture,
        control.tooltip,
        chartLegend(chart),
        html(
            "div",
            { class: "controls faint" },
            limit && html("label", {}, control.limitBox, ` Scale to ${formatSize(limit.size)}`),
            "Drag to zoom. Keys: \u2190 \u2192 move, m goes to the next mark, + \u2212 zoom, Esc shows all.",
            control.reset,
        ),
    );
}
