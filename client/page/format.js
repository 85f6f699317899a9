// Figures as people read them, in the same forms as vkmemctl's own.

export const UNKNOWN = "unknown";

/** @param {number | null | undefined} bytes */
export function formatSize(bytes) {
    if (bytes === null || bytes === undefined) return UNKNOWN;
    if (bytes < 1000) return `${Math.round(bytes)} B`;

    let value = bytes / 1024;
    let prefix = 0;
    for (; value >= 999.5; prefix++) value /= 1024;
    return `${value.toFixed(value < 99.95 ? 1 : 0)} ${"KMGTPE"[prefix]}iB`;
}

/** @param {number | null | undefined} bytes */
export function formatChange(bytes) {
    if (!bytes) return formatSize(bytes);
    return (bytes > 0 ? "+" : "\u2212") + formatSize(Math.abs(bytes));
}

/** @param {number | null | undefined} count */
export function formatCount(count) {
    return count?.toLocaleString("en") ?? UNKNOWN;
}

/**
 * @param {number} count
 * @param {string} one
 */
export function formatPlural(count, one, many = `${one}s`) {
    return `${formatCount(count)} ${count === 1 ? one : many}`;
}

/** @param {number} seconds */
export function formatDuration(seconds) {
    const whole = Math.floor(seconds);
    const minutes = Math.floor(whole / 60);
    const hours = Math.floor(minutes / 60);

    if (seconds < 60) return `${Number(seconds.toFixed(seconds < 1 ? 3 : 2))} s`;
    if (minutes < 60) return `${minutes} min ${whole % 60} s`;
    if (hours < 24) return `${hours} h ${minutes % 60} min`;
    return `${Math.floor(hours / 24)} d ${hours % 24} h`;
}

/**
 * @param {number} part
 * @param {number} whole
 */
export function formatShare(part, whole) {
    const percent = (100 * part) / whole;
    if (part > 0 && percent < 1) return "under 1%";
    return `${percent.toFixed(percent > 99 && percent < 99.95 ? 1 : 0)}%`;
}

/** @param {string} time as JSON has it */
export function parseTime(time) {
    return Date.parse(time) / 1000;
}

/**
 * As "2026-12-21 14:30:05", in the reader's zone.
 * @param {number} time seconds since the epoch
 */
export function formatTime(time) {
    const offset = new Date(time * 1000).getTimezoneOffset() * 60;
    return new Date((time - offset) * 1000).toISOString().slice(0, 19).replace("T", " ");
}
