// What a measurement's memory was: at the peak, new, leaked, or changed since a baseline.
import { html, remark, section, seriesColour, swatch, tagged } from "./dom.js";
import { formatChange, formatCount, formatPlural, formatShare, formatSize } from "./format.js";
import { numberColumn, table } from "./table.js";

const KINDS = [
    "textures",
    "render_targets",
    "geometry",
    "shader_data",
    "staging",
    "acceleration_structures",
    "other",
];

/** @param {string | null | undefined} kind */
function kindTitle(kind) {
    return kind?.replaceAll("_", " ") ?? "";
}

/**
 * The first frame that tells a call site from the others, or "".
 * @param {RunReport} report
 * @param {Group["site"]} site
 */
export function siteTitle(report, site) {
    if (Array.isArray(site)) return site[0] ?? "";

    const found = typeof site === "number" ? report.sites?.[site] : undefined;
    const frame = found && report.frames?.[found.frames[found.parts_at]];
    return frame ? `${frame.function}${frame.location ? ` (${frame.location})` : ""}` : "";
}

/** @param {Group} group */
function groupTitle(group) {
    const shape = group.image ?? (group.each ? `${formatSize(group.each)} each` : "");

    if (group.rest) return html("span", { class: "faint" }, `${formatCount(group.rest)} more`);
    return group.name ?? html("span", { class: "faint" }, shape ? `unnamed, ${shape}` : "unnamed");
}

/**
 * @param {RunReport} report
 * @param {Group[]} groups
 * @param {boolean} areChanges
 */
function groupTable(report, groups, areChanges = false) {
    return table(groups, [
        { title: "Name", cell: groupTitle },
        groups.some((group) => group.kind) && {
            title: "Kind",
            cell: (group) => kindTitle(group.kind),
        },
        groups.some((group) => siteTitle(report, group.site)) && {
            title: "Made by",
            cell: (group) => siteTitle(report, group.site),
        },
        numberColumn(
            "Count",
            (group) => group.count,
            (count) =>
                typeof count === "number"
                    ? (areChanges && count > 0 ? "+" : "") + formatCount(count)
                    : "",
        ),
        numberColumn(
            areChanges ? "Change" : "Size",
            (group) => group.size,
            areChanges ? formatChange : formatSize,
        ),
        areChanges && numberColumn("Now", (group) => group.new_size, formatSize),
    ]);
}

/**
 * @param {RunReport} report
 * @param {string} title
 * @param {Group[] | null | undefined} groups
 */
function groupList(report, title, groups, areChanges = false) {
    return groups?.length
        ? html("div", {}, remark(title), groupTable(report, groups, areChanges))
        : null;
}

/** @param {RunReport} report */
export function hasEstimates(report) {
    return report.largest.some((object) => object.estimated);
}

/**
 * The peak as one bar, by kind.
 * @param {RunReport} report
 * @param {Group[]} groups
 */
function peakShares(report, groups) {
    const shares = KINDS.map((kind, index) => ({
        title: kindTitle(kind),
        colour: seriesColour(index),
        size: groups.reduce((sum, group) => sum + (group.kind === kind ? group.size : 0), 0),
    })).sort((a, b) => b.size - a.size);
    const listed = shares.reduce((sum, share) => sum + share.size, 0);
    const bound = report.bound_at_peak ?? listed;
    const pooled = report.pooled ?? 0;
    const unused = [
        "unused",
        hasEstimates(report) && "swapchain images",
        Boolean(report.internal) && "the driver's own",
        report.resources_incomplete && "not recorded",
    ]
        .filter(Boolean)
        .join(", or ");

    shares.push(
        { title: "smaller ones", colour: "var(--ink)", size: bound - listed },
        { title: "in pools, whose use cannot be seen", colour: "var(--faint)", size: pooled },
        { title: unused, colour: "var(--rule)", size: report.peak - bound - pooled },
    );
    const present = shares.filter((share) => share.size > 0);
    return [
        html(
            "div",
            { class: "shares" },
            ...present.map((share) =>
                html("div", {
                    style: `flex:${share.size / report.peak};background:${share.colour}`,
                    title: share.title,
                }),
            ),
        ),
        html(
            "div",
            { class: "legend" },
            ...present.map((share) =>
                html(
                    "span",
                    {},
                    swatch(share.colour),
                    `${share.title} `,
                    html("b", {}, formatSize(share.size)),
                    html("span", { class: "faint" }, ` ${formatShare(share.size, report.peak)}`),
                ),
            ),
        ),
    ];
}

/** @param {RunReport} report */
export function peakSection(report) {
    const { groups } = report;
    const contents = groups
        ? [...peakShares(report, groups), groups.length > 0 && groupTable(report, groups)]
        : [
              remark(
                  "Buffers and images were not followed, as with VKMEM_RESOURCES=0 or an old layer.",
              ),
          ];

    return section(
        "at-peak",
        "Alive at the peak",
        ...contents,
        !groups?.length && groupList(report, "The blocks of memory:", report.blocks),
    );
}

/** @param {RunReport} report */
export function madeSection(report) {
    const lists = [
        groupList(report, "Buffers and images:", report.made),
        groupList(report, "Blocks of memory:", report.made_blocks),
        groupList(report, "Dma-bufs, as the scanner sampled them:", report.made_dmabufs),
    ];
    return section(
        "made",
        "New and still alive",
        ...lists,
        !lists.some(Boolean) && remark("Nothing was seen to be made and kept."),
    );
}

/** @param {MemoryObject} object */
function objectTitle(object) {
    const title = object.name ?? `${object.type} ${object.handle ?? ""}`;
    return tagged(title, object.estimated && "estimated", object.internal && "the driver's own");
}

/**
 * @param {MemoryObject[]} objects
 */
export function objectTable(objects) {
    const contents = (/** @type {MemoryObject} */ object) =>
        (object.resources ?? [])
            .map((each) => `${each.count} \u00d7 ${each.name ?? kindTitle(each.kind)}`)
            .join(", ");

    return table(objects, [
        { title: "Object", cell: objectTitle },
        objects.some(contents) && { title: "Its largest contents", cell: contents },
        { title: "Program", cell: (object) => object.command ?? "" },
        numberColumn("Size", (object) => object.size, formatSize),
    ]);
}

/** @param {RunReport} report */
export function leakSection(report) {
    const summary = report.leaked
        ? `${formatPlural(report.leaked_objects, "object")}, ${formatSize(report.leaked)} in all, had not been freed when a device was destroyed.`
        : "No memory was left over when a device was destroyed.";

    return section(
        "leaks",
        "Leaks",
        remark(summary),
        Boolean(report.held_at_exit) &&
            remark(
                `${formatSize(report.held_at_exit)} was still held at the end, on devices that were never destroyed, so leaks there cannot be told.`,
            ),
        report.leaks.length > 0 && objectTable(report.leaks),
        report.leaked_objects > report.leaks.length &&
            remark(`These are the largest ${formatCount(report.leaks.length)}.`),
        groupList(report, "These buffers and images were never destroyed:", report.undestroyed),
    );
}

/**
 * @param {RunReport} report
 * @param {Comparison} comparison
 */
export function comparisonSection(report, comparison) {
    const programs = (comparison.programs ?? []).filter((program) => !program.rest);
    const peakOrAbsent = (/** @type {Size | undefined} */ size) =>
        typeof size === "number" ? formatSize(size) : "did not run";
    const total = comparison.peak ? `changed by ${formatChange(comparison.peak)}` : "is the same";

    return section(
        "changes",
        "What changed since the baseline",
        comparison.peak !== null && html("p", {}, `The peak ${total}.`),
        !comparison.changes &&
            !comparison.blocks?.length &&
            remark(
                "One of the reports lists no buffers or images, so what changed cannot be named.",
            ),
        groupList(report, "Buffers and images, at the peak:", comparison.changes, true) ??
            groupList(report, "Blocks of memory, at the peak:", comparison.blocks, true),
        report.process_count > 1 &&
            programs.length > 0 &&
            table(programs, [
                { title: "Program", cell: (program) => program.command ?? "" },
                numberColumn("Old peak", (program) => program.old_peak, peakOrAbsent),
                numberColumn("New peak", (program) => program.new_peak, peakOrAbsent),
                numberColumn(
                    "Change",
                    (program) => program.peak,
                    (size) => (typeof size === "number" ? formatChange(size) : ""),
                ),
            ]),
    );
}
