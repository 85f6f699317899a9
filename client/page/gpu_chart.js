// Turns one GPU's samples into a chart that is stacked by its largest holders.
import { seriesColour } from "./dom.js";
import { parseTime } from "./format.js";

/**
 * Gives a function for the figures at each time, which must be called with times in order. A peak
 * belongs to its sample's own step, and the last value holds until the next sample or gap.
 * @param {Sample[]} samples
 * @param {number} step
 * @param {number[]} gapStarts
 */
function sampleReader(samples, step, gapStarts) {
    const times = samples.map((sample) => parseTime(sample.time));
    let index = -1;
    let ends = 0;

    return (/** @type {number} */ time) => {
        while (times[index + 1] <= time) {
            const begins = times[++index];
            ends = gapStarts.find((start) => start > begins) ?? Infinity;
        }
        if (index < 0 || time >= ends) return null;

        const { used, peak } = samples[index];
        return { used, peak: time < times[index] + step ? peak : used };
    };
}

/**
 * Each layer's height in one step. Their spikes need not have come at once, so they share the room
 * below the GPU's own peak, the largest first.
 * @param {{used: number, peak: number}[]} layers
 * @param {number} room
 */
function stackSpikes(layers, room) {
    const spikeOf = (/** @type {number} */ index) => layers[index].peak - layers[index].used;
    const heights = layers.map((layer) => layer.used);

    for (const index of [...layers.keys()].sort((a, b) => spikeOf(b) - spikeOf(a))) {
        const shown = Math.min(spikeOf(index), room);
        heights[index] += shown;
        room -= shown;
    }
    return heights;
}

/**
 * @param {MachineDocument} data
 * @param {Gpu} gpu
 */
function gpuRows(data, gpu) {
    const gapStarts = data.gaps.map((gap) => parseTime(gap.since));
    const lists = [gpu.samples, gpu.spilled, ...gpu.layers.map((layer) => layer.samples)];
    const [total, spilled, ...layers] = lists.map((samples) =>
        sampleReader(samples, data.step, gapStarts),
    );
    const times = new Set([
        ...lists.flat().map((sample) => parseTime(sample.time)),
        ...lists.flat().map((sample) => parseTime(sample.time) + data.step),
        ...gapStarts,
    ]);

    return [...times]
        .sort((a, b) => a - b)
        .map((time) => {
            const whole = total(time);
            const held = layers.map((layer) => layer(time) ?? { used: 0, peak: 0 });
            const rest =
                whole && Math.max(whole.used - held.reduce((sum, { used }) => sum + used, 0), 0);
            const parts = whole ? stackSpikes(held, whole.peak - whole.used) : held.map(() => null);

            return {
                time,
                values: [...parts, rest, whole?.peak ?? null, spilled(time)?.peak ?? null],
            };
        });
}

/**
 * @param {MachineDocument} data
 * @param {Gpu} gpu
 */
function gpuMarks(data, gpu) {
    return [...data.failures.alerts, ...data.alerts.alerts]
        .filter((alert) => alert.gpu === gpu.id)
        .map((alert) => ({
            time: parseTime(alert.time),
            symbol: alert.kind === "failure" ? "\u2715" : "\u25c6",
            name: alert.kind === "failure" ? "failed allocation" : "alert",
            text: alert.text,
            bad: true,
        }));
}

/**
 * @param {MachineDocument} data
 * @param {Gpu} gpu
 * @returns {import("./chart_view.js").Chart}
 */
export function gpuChart(data, gpu) {
    const periodOf = (/** @type {Gap} */ gap) => ({
        since: parseTime(gap.since),
        until: parseTime(gap.until),
    });
    /** @type {import("./chart_view.js").Series[]} */
    const series = [
        ...gpu.layers.map((layer, index) => ({
            name: layer.pid ? `${layer.name} (${layer.pid})` : layer.name,
            colour: seriesColour(index),
            shape: /** @type {const} */ ("area"),
            sampled: layer.sampled,
        })),
        { name: gpu.layers.length ? "all others" : "in use", colour: "var(--rest)", shape: "area" },
        { name: "highest in all", colour: "var(--faint)", shape: "peak" },
        { name: "spilled out of VRAM", colour: "var(--ink)", shape: "line", sampled: true },
    ];
    const rows = gpuRows(data, gpu);
    const isShown = series.map((_, index) => rows.some((row) => row.values[index]));

    return {
        label: `The memory of ${gpu.name} over time`,
        byClock: true,
        series: series.filter((_, index) => isShown[index]),
        rows: rows.map((row) => ({
            ...row,
            values: row.values.filter((_, index) => isShown[index]),
        })),
        limit: gpu.size
            ? { size: gpu.size, name: gpu.unified ? "All that it may use" : "Its VRAM" }
            : null,
        marks: gpuMarks(data, gpu),
        periods: [
            ...data.gaps.map((gap) => ({
                ...periodOf(gap),
                name: gap.suspended ? "suspended" : "not recorded",
                isGap: true,
            })),
            ...data.unscanned.map((gap) => ({
                ...periodOf(gap),
                name: "only Vulkan counted",
                isGap: false,
            })),
        ],
    };
}
