// The page of one measurement, by `vkmemctl run` or `vkmemctl attach`.
import { Zoom, chartElement } from "./chart.js";
import { facts, html, notes, remark, section, seriesColour, tagged } from "./dom.js";
import { flameElement } from "./flame.js";
import {
    UNKNOWN,
    formatChange,
    formatCount,
    formatDuration,
    formatPlural,
    formatSize,
    formatTime,
    parseTime,
} from "./format.js";
import {
    comparisonSection,
    hasEstimates,
    leakSection,
    madeSection,
    objectTable,
    peakSection,
    siteTitle,
} from "./holdings.js";
import { numberColumn, table } from "./table.js";

const VERDICTS = {
    passed: ["good", "passed its gates"],
    broken: ["bad", "broke a gate"],
    undecided: ["bad", "could not be judged"],
};
const STEPS_MARKED = 5;

/** @param {MeasurementDocument} data */
function outcomeOf({ report, verdict }) {
    if (report.signal) return ["bad", `was ended by signal ${report.signal}`];
    if (report.status) return ["bad", `exited with ${report.status}`];
    if (verdict) return VERDICTS[verdict];
    if (report.failures)
        return ["bad", `had ${formatPlural(report.failures, "failed allocation")}`];
    if (report.growth !== null)
        return [
            "",
            report.growth
                ? `${report.growth > 0 ? "grew" : "shrank"} by ${formatSize(Math.abs(report.growth))}`
                : "did not grow",
        ];
    return report.leaked ? ["bad", `leaked ${formatSize(report.leaked)}`] : null;
}

/** @param {MeasurementDocument} data */
function measurementHeadline(data) {
    const { report } = data;
    const outcome = outcomeOf(data);
    const isSampled = !report.process_count;
    const peak = isSampled ? report.sampled_peak : report.peak;
    const isLeast = isSampled || report.peak_at_most !== report.peak;
    const when = report.peak_time === null ? "" : ` after ${formatDuration(report.peak_time)}`;
    const rest = peak
        ? [
              `peaked at ${isLeast ? "at least " : ""}`,
              html("span", { id: "peak" }, formatSize(peak)),
              when,
          ]
        : [report.failures ? "got no GPU memory" : "was not seen to use GPU memory"];

    return html(
        "h1",
        {},
        `${report.command ?? "The command"} `,
        outcome && html("span", { class: outcome[0] }, outcome[1]),
        outcome && ", and ",
        ...rest,
        ".",
    );
}

/** @param {RunReport} report */
function emptinessReason(report) {
    if (report.process_count)
        return (
            !report.peak && !report.failures && "It made a Vulkan device, but allocated nothing."
        );
    if (report.sampled_peak)
        return "It used no Vulkan, so these figures are the kernel's, sampled about once a second. A short spike can be missed.";
    return report.sampled_peak === null
        ? "No process made a Vulkan device, and no scanner was there to see OpenGL, video or CUDA. If it does use Vulkan, run `vkmemctl doctor`."
        : "No process made a Vulkan device, and the scanner's samples found no GPU memory either.";
}

/** @param {MeasurementDocument} data */
function measurementNotes({ report, reasons }) {
    const sentence = (/** @type {string} */ text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

    return notes([
        ...[...report.blind_spots, ...reasons].map(sentence),
        emptinessReason(report),
        hasEstimates(report) &&
            "The sizes of swapchain images are estimates, since this driver does not tell them.",
        report.simulated_vram !== null &&
            `Each process was shown a card of ${formatSize(report.simulated_vram)}.`,
        ...report.heaps.map(
            (heap) =>
                Boolean(heap.size) &&
                heap.peak > Number(heap.size) &&
                `Heap ${heap.index} of GPU ${heap.gpu} peaked at ${formatSize(heap.peak)}, above its size of ${formatSize(heap.size)}.`,
        ),
    ]);
}

/** @param {RunReport} report */
function measurementFacts(report) {
    const hasVulkan = report.process_count > 0;

    return facts([
        ["Duration", report.duration === null ? UNKNOWN : formatDuration(report.duration)],
        hasVulkan && ["Allocations", formatCount(report.allocations)],
        hasVulkan && [
            "Failed",
            html("span", { class: report.failures ? "bad" : "" }, formatCount(report.failures)),
        ],
        hasVulkan && [
            "Leaked",
            html("span", { class: report.leaked ? "bad" : "" }, formatSize(report.leaked)),
        ],
        hasVulkan &&
            Number(report.sampled_peak) > report.peak && [
                "Peak with all APIs",
                tagged(formatSize(report.sampled_peak), "sampled"),
            ],
    ]);
}

/** @param {RunReport} report */
function measurementMarks(report) {
    const madeBy = (/** @type {number | null} */ site) =>
        siteTitle(report, site) && ` in ${siteTitle(report, site)}`;
    const peak = report.process_count ? report.peak : report.sampled_peak;

    return [
        ...(report.failed ?? []).map((failure) => ({
            time: failure.time ?? 0,
            symbol: "\u2715",
            name: "failed allocation",
            bad: true,
            text: `${failure.simulated ? "Simulated: " : ""}could not allocate ${formatSize(failure.size)}${madeBy(failure.site)}`,
        })),
        ...(report.peak_time === null
            ? []
            : [
                  {
                      time: report.peak_time,
                      symbol: "\u25bc",
                      name: "peak",
                      text: `The peak, ${formatSize(peak)}`,
                  },
              ]),
        ...(report.steps ?? []).slice(0, STEPS_MARKED).map((step) => ({
            time: step.time,
            symbol: "\u2191",
            name: "large step",
            text: `${formatChange(step.size)} by ${step.command}${madeBy(step.site)}`,
        })),
    ];
}

/**
 * @param {RunReport} report
 * @param {Point[]} timeline
 * @returns {import("./chart_view.js").Chart}
 */
function measurementChart(report, timeline) {
    const sampled =
        report.process_count && Number(report.sampled_peak) > report.peak
            ? (report.sampled_timeline ?? [])
            : [];
    const times = [...new Set([...timeline, ...sampled].map((point) => point.time))].sort(
        (a, b) => a - b,
    );
    const pointAt = (/** @type {Point[]} */ points, /** @type {number} */ time) =>
        points.findLast((point) => point.time <= time);
    /** @type {(import("./chart_view.js").Series & {at: (time: number) => Size | undefined})[]} */
    const series = [
        {
            name: "allocated",
            colour: seriesColour(0),
            shape: "area",
            sampled: !report.process_count,
            at: (time) => pointAt(timeline, time)?.used,
        },
    ];

    if (timeline.some((point) => point.bound))
        series.push({
            name: "in buffers and images",
            colour: seriesColour(1),
            shape: "line",
            at: (time) => pointAt(timeline, time)?.bound,
        });
    if (sampled.length)
        series.push({
            name: "with all APIs",
            colour: seriesColour(3),
            shape: "line",
            sampled: true,
            at: (time) => pointAt(sampled, time)?.used,
        });

    const [heap] = report.heaps;
    return {
        label: "GPU memory over time",
        byClock: false,
        series,
        rows: times.map((time) => ({ time, values: series.map((each) => each.at(time) ?? null) })),
        limit:
            report.heaps.length === 1 && heap.size
                ? { size: heap.size, name: "The heap's size" }
                : null,
        marks: measurementMarks(report),
        periods: [],
    };
}

/**
 * @param {RunReport} report
 * @param {Point[]} timeline
 */
function timelineSection(report, timeline) {
    const events = [
        ...(report.failed ?? []).map((failure) => ({
            ...failure,
            what: tagged(
                `Failed${failure.count > 1 ? ` ${formatCount(failure.count)} times` : ""}`,
                failure.simulated && "simulated",
            ),
        })),
        ...(report.steps ?? []).slice(0, STEPS_MARKED).map((step) => ({
            ...step,
            what: `Step up by ${step.command}, in ${formatPlural(step.allocations, "allocation")}`,
        })),
    ];

    return section(
        "timeline",
        "Over time",
        chartElement(measurementChart(report, timeline), new Zoom(0, report.duration ?? 0)),
        events.length > 0 &&
            table(events, [
                { title: "What", cell: (event) => event.what },
                report.sites !== null && {
                    title: "Where",
                    cell: (event) => siteTitle(report, event.site),
                },
                numberColumn(
                    "After",
                    (event) => event.time,
                    (time) => formatDuration(time ?? 0),
                ),
                numberColumn("Size", (event) => event.size, formatSize),
            ]),
    );
}

/** @param {RunReport} report */
function stackSection(report) {
    return section(
        "stacks",
        "Which code made it",
        report.sites
            ? flameElement(report, [
                  ["made", "New and still alive"],
                  ["at_peak", "At the peak"],
                  ["leaked", "Leaked"],
                  ["undestroyed", "Never destroyed"],
              ])
            : remark("Add --stacks FILE to the command, to get a flame graph here."),
    );
}

/** @param {RunReport} report */
function processSection(report) {
    const processes = report.processes ?? [];

    return section(
        "processes",
        "Processes and heaps",
        report.process_count > processes.length &&
            remark(`These are the largest of ${formatCount(report.process_count)}.`),
        table(processes, [
            { title: "Process", cell: (process) => process.command ?? process.name ?? "" },
            numberColumn("PID", (process) => process.pid, String),
            numberColumn("Peak", (process) => process.peak, formatSize),
        ]),
        table(report.heaps, [
            {
                title: "Heap",
                cell: (heap) =>
                    `${heap.gpu_name ?? `GPU ${heap.gpu}`}, heap ${heap.index} (${heap.device_local ? "device-local" : "host"})`,
            },
            numberColumn("Size", (heap) => heap.size, formatSize),
            numberColumn("Peak", (heap) => heap.peak, formatSize),
        ]),
        report.largest.length > 0 &&
            html(
                "details",
                {},
                html("summary", {}, "The largest objects"),
                objectTable(report.largest),
            ),
    );
}

/** @param {MeasurementDocument} data */
export function measurementPage(data) {
    const { report, comparison } = data;
    const isAttached = report.growth !== null;
    const hasVulkan = report.peak > 0;
    const hasCurve = report.failures > 0 || report.timeline?.some((point) => point.used);

    return [
        remark(
            `vkmemctl ${isAttached ? "attach" : "run"}`,
            report.started && `, ${formatTime(parseTime(report.started))}`,
        ),
        measurementHeadline(data),
        measurementNotes(data),
        measurementFacts(report),
        comparison && comparisonSection(report, comparison),
        hasCurve && report.timeline && timelineSection(report, report.timeline),
        isAttached && madeSection(report),
        hasVulkan && peakSection(report),
        hasVulkan && stackSection(report),
        (hasVulkan || report.failures > 0) && processSection(report),
        hasVulkan && (!isAttached || report.leaked > 0) && leakSection(report),
    ];
}
