// The page of a machine's history, by `vkmemctl report`.
import { Zoom, chartElement } from "./chart.js";
import { facts, html, notes, remark, section, tagged } from "./dom.js";
import {
    UNKNOWN,
    formatChange,
    formatCount,
    formatDuration,
    formatPlural,
    formatShare,
    formatSize,
    formatTime,
    parseTime,
} from "./format.js";
import { gpuChart } from "./gpu_chart.js";
import { numberColumn, table } from "./table.js";

const BYTE_SECONDS_PER_GIB_HOUR = 3600 * 2 ** 30;
const HOLDERS_NAMED = 3;

/** @param {Gpu} gpu */
function gpuPeak(gpu) {
    return gpu.samples.reduce((highest, sample) => Math.max(highest, sample.peak), 0);
}

/**
 * @param {MachineDocument} data
 * @param {Gpu[]} used
 */
function machineHeadline(data, used) {
    const fullness = (/** @type {Gpu} */ gpu) => gpuPeak(gpu) / (gpu.size ?? Infinity);
    const [fullest] = [...used].sort(
        (a, b) => fullness(b) - fullness(a) || gpuPeak(b) - gpuPeak(a),
    );
    const [grower] = data.growers.rows;

    if (!fullest) return html("h1", {}, "No use of GPU memory is on record in this time.");
    return html(
        "h1",
        {},
        `${used.length > 1 ? `GPU ${fullest.id}` : "The GPU"} peaked at `,
        html("span", { id: "peak" }, formatSize(gpuPeak(fullest))),
        grower?.growth > 0 && `, and ${grower.name} grew steadily by ${formatSize(grower.growth)}`,
        ".",
    );
}

/**
 * @param {MachineDocument} data
 * @param {boolean} isEmpty
 */
function machineNotes(data, isEmpty) {
    const { covered, restricted } = data.users;

    return notes([
        covered === 0 && "The daemon was not recording then, or that history is no longer kept.",
        covered > 0 &&
            isEmpty &&
            (data.scanner_method
                ? "The daemon was recording, but no program held GPU memory."
                : "No Vulkan program held GPU memory, and the scanner, which sees all others, is not running."),
        data.filtered &&
            !data.programs.rows.length &&
            "No process that was asked for is on record in this time.",
        restricted &&
            "Other users' processes are not named here, but they count in each GPU's total.",
    ]);
}

/**
 * @param {MachineDocument} data
 * @param {Gpu} gpu
 * @param {Zoom} zoom
 */
function gpuSection(data, gpu, zoom) {
    const peak = gpuPeak(gpu);
    const when = gpu.samples.find((sample) => sample.peak === peak)?.time ?? data.since;
    const size = gpu.size
        ? ` It ${gpu.unified ? "may use" : "has"} ${formatSize(gpu.size)}${gpu.unified ? "" : " of VRAM, and the chart adds host memory to that"}.`
        : "";

    return section(
        `gpu-${gpu.id}`,
        gpu.unplaced ? "Shared buffers on no known GPU" : `GPU ${gpu.id}: ${gpu.name}`,
        remark(
            `It peaked at ${formatSize(peak)}, ${data.step > 1 ? `in the ${formatDuration(data.step)} from` : "at"} ${formatTime(parseTime(when))}.${size}`,
        ),
        chartElement(gpuChart(data, gpu), zoom),
    );
}

/** @param {MachineDocument} data */
function alertSection({ alerts, failures }) {
    const all = [...alerts.alerts, ...failures.alerts].sort(
        (a, b) => parseTime(b.time) - parseTime(a.time),
    );
    const omitted = alerts.omitted + failures.omitted;
    const holders = (/** @type {Alert} */ alert) =>
        alert.holders
            .slice(0, HOLDERS_NAMED)
            .map(
                (holder) =>
                    `${holder.name ?? "another user"} ${holder.estimated ? "~" : ""}${formatSize(holder.pss)}`,
            )
            .join(", ");

    return (
        all.length > 0 &&
        section(
            "alerts",
            "Alerts and failed allocations",
            table(all, [
                numberColumn(
                    "Time",
                    (alert) => parseTime(alert.time),
                    (time) => formatTime(time ?? 0),
                ),
                {
                    title: "What",
                    cell: (alert) =>
                        tagged(
                            alert.text,
                            alert.count > 1 && `${formatCount(alert.count)} times`,
                            alert.simulated && "simulated",
                        ),
                },
                { title: "Who held the most", cell: holders },
            ]),
            omitted > 0 &&
                remark(`${formatPlural(omitted, "earlier one is", "earlier ones are")} left out.`),
        )
    );
}

/**
 * @param {string} title
 * @param {(row: UsageRow) => string} name
 * @returns {import("./table.js").Column<UsageRow>}
 */
function usageName(title, name) {
    return {
        title,
        cell: (row) => tagged(name(row), row.sampled && "sampled", row.incomplete && "at least"),
    };
}

/** @param {UsageRow} row */
function programTitle(row) {
    return `${row.name ?? UNKNOWN}${row.pid ? ` (${row.pid})` : ""}`;
}

/**
 * @param {Usage} usage
 * @param {import("./table.js").Column<UsageRow>} first
 */
function usageTable(usage, first) {
    const hours = (/** @type {Size | undefined} */ byteSeconds) => {
        const value = Number(byteSeconds) / BYTE_SECONDS_PER_GIB_HOUR;
        return value > 0 && value < 0.01 ? "under 0.01" : value.toFixed(2);
    };

    return html(
        "div",
        {},
        table(usage.rows, [
            first,
            numberColumn(
                "Ran",
                (row) => row.seconds,
                (seconds) => formatDuration(seconds ?? 0),
            ),
            numberColumn("GiB-hours", (row) => row.byte_seconds, hours),
            numberColumn("Mean", (row) => row.mean, formatSize),
            numberColumn("Peak", (row) => row.peak, formatSize),
        ]),
        usage.omitted > 0 && remark(`${formatCount(usage.omitted)} smaller ones are left out.`),
    );
}

/** @param {MachineDocument} data */
function growthSection(data) {
    const growers = data.growers.rows.filter((row) => row.growth);

    return section(
        "growers",
        "The fastest growers",
        growers.length
            ? table(growers, [
                  usageName("Process", programTitle),
                  numberColumn("Grew by", (row) => row.growth, formatChange),
                  numberColumn(
                      "In",
                      (row) => row.growth_seconds,
                      (seconds) => formatDuration(seconds ?? 0),
                  ),
                  numberColumn(
                      "An hour",
                      (row) => (3600 * row.growth) / row.growth_seconds,
                      formatChange,
                  ),
                  numberColumn("Peak", (row) => row.peak, formatSize),
              ])
            : remark("No process's low-water mark was rising steadily."),
    );
}

/** @param {MachineDocument} data */
function systemSection(data) {
    const rows = [
        [
            "vkmem",
            data.version === data.daemon_version
                ? data.version
                : `${data.version}, with the daemon of ${data.daemon_version}`,
        ],
        ["Kernel", `Linux ${data.kernel}, ${data.architecture}`],
        [
            "Scanner",
            data.scanner_method
                ? `running, by ${data.scanner_method}`
                : "not running, so only Vulkan is counted",
        ],
        ...data.gpus
            .filter((gpu) => !gpu.unplaced)
            .map((gpu) => [
                `GPU ${gpu.id}`,
                [gpu.name, gpu.pci, `driver ${gpu.driver ?? UNKNOWN}`].filter(Boolean).join(", "),
            ]),
        ...data.devices.map((device) => [
            `Sources of ${device.pci ?? device.name}`,
            `${device.sources.join(", ") || "none so far"}, with the kernel's ${device.driver}`,
        ]),
    ];

    return section(
        "system",
        "For a bug report",
        table(rows, [
            { title: "Part", cell: (row) => row[0] },
            { title: "Version and state", cell: (row) => row[1] },
        ]),
    );
}

/** @param {MachineDocument} data */
export function machinePage(data) {
    const zoom = new Zoom(parseTime(data.since), parseTime(data.until));
    const used = data.gpus.filter(gpuPeak).sort((a, b) => Number(a.unplaced) - Number(b.unplaced));
    const asked = data.users.covered;
    const count = (/** @type {MachineDocument["alerts"]} */ list) => {
        const total = list.alerts.reduce((sum, alert) => sum + (alert.count || 1), list.omitted);
        const text = `${list.omitted ? "at least " : ""}${formatCount(total)}`;
        return html("span", { class: total ? "bad" : "" }, asked || total ? text : UNKNOWN);
    };

    return [
        remark(
            "vkmemctl report",
            zoom.end > zoom.start && `, from ${formatTime(zoom.start)} to ${formatTime(zoom.end)}`,
        ),
        machineHeadline(data, used),
        machineNotes(data, !used.length),
        facts([
            ["On record", `${formatShare(asked, 1)} of the time asked for`],
            ["Failures", count(data.failures)],
            ["Other alerts", count(data.alerts)],
        ]),
        ...used.map((gpu) => gpuSection(data, gpu, zoom)),
        alertSection(data),
        data.programs.rows.length > 0 &&
            section(
                "users",
                "The largest users",
                usageTable(data.programs, usageName("Program", programTitle)),
                usageTable(
                    data.users,
                    usageName("User", (row) => row.user ?? UNKNOWN),
                ),
            ),
        data.programs.rows.length > 0 && growthSection(data),
        systemSection(data),
    ];
}
