// Where the axes of a chart have their labels.
import { formatTime } from "./format.js";

const MINUTE = 60;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const TIME_STEPS = [
    ...[0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30],
    ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * MINUTE),
    ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
    ...[1, 2, 4, 7, 14, 28, 91, 364].map((days) => days * DAY),
];

/**
 * Up to seven round sizes, from 0 to at most `top`.
 * @param {number} top
 */
export function sizeTicks(top) {
    const step = Math.max(2 ** Math.ceil(Math.log2(top / 6)), 1);
    return Array.from({ length: Math.floor(top / step) + 1 }, (_, index) => index * step);
}

/**
 * @param {number} offset seconds from the start
 * @param {number} step
 */
function offsetLabel(offset, step) {
    if (step >= HOUR) return `${offset / HOUR} h`;
    return step >= MINUTE ? `${offset / MINUTE} min` : `${Number(offset.toFixed(3))} s`;
}

/**
 * @param {number} time seconds since the epoch
 * @param {number} step
 */
function clockLabel(time, step) {
    const text = formatTime(time);

    if (step >= DAY || text.endsWith("00:00:00"))
        return new Date(time * 1000).toLocaleDateString("en", { month: "short", day: "numeric" });
    return text.slice(11, step >= MINUTE ? 16 : 19);
}

/**
 * @param {number} since
 * @param {number} until
 * @param {number} most how many labels there is room for
 * @param {boolean} byClock the times are since the epoch, and not since the start
 */
export function timeTicks(since, until, most, byClock) {
    const least = Math.max((until - since) / most, byClock ? 1 : 0);
    const step = TIME_STEPS.find((each) => each >= least) ?? least;
    const zone = byClock ? new Date(since * 1000).getTimezoneOffset() * MINUTE : 0;
    const ticks = [];

    for (let index = Math.ceil((since - zone) / step); index * step + zone <= until; index++) {
        const time = index * step + zone;
        ticks.push({ time, label: (byClock ? clockLabel : offsetLabel)(time, step) });
    }
    return ticks;
}
