/* The documents that the page shows. The manual describes the JSON of each command in them. */

type Size = number | null;

interface Versions {
    made: string;
    version: string;
    kernel: string;
    architecture: string;
}

/** With `rest`, it stands for so many rows that were cut from the end of its list. */
interface Group {
    name?: string | null;
    kind?: string | null;
    image?: string | null;
    each?: Size;
    site?: number | string[] | null;
    count?: Size;
    size: number;
    new_size?: Size;
    rest?: number;
}

interface MemoryObject {
    size: number;
    type: string;
    name: string | null;
    handle: string | null;
    command: string | null;
    estimated: boolean;
    internal: boolean;
    resources?: Group[] | null;
}

interface Site {
    frames: number[];
    parts_at: number;
    truncated: boolean;
    at_peak: number;
    leaked: number;
    undestroyed: number;
    made: Size;
}

type SiteFigure = "at_peak" | "leaked" | "undestroyed" | "made";

interface Frame {
    function: string | null;
    location: string | null;
}

interface Point {
    time: number;
    used: number;
    bound: Size;
}

interface RunReport {
    command: string | null;
    status: number | null;
    signal: number | null;
    started: string | null;
    duration: number | null;
    process_count: number;
    peak: number;
    peak_at_most: Size;
    peak_time: number | null;
    sampled_peak: Size;
    sampled_peak_time: number | null;
    device_local: Size;
    bound_at_peak: Size;
    pooled: Size;
    internal: Size;
    allocations: number;
    failures: number;
    leaked: number;
    leaked_objects: number;
    held_at_exit: Size;
    growth: Size;
    simulated_vram: Size;
    blind_spots: string[];
    resources_incomplete: boolean | null;
    heaps: {
        gpu: number;
        gpu_name: string | null;
        index: number;
        device_local: boolean;
        peak: number;
        size: Size;
    }[];
    timeline: Point[] | null;
    sampled_timeline: Point[] | null;
    steps:
        | {
              time: number;
              size: number;
              allocations: number;
              command: string | null;
              site: number | null;
          }[]
        | null;
    failed:
        | {
              time: number | null;
              size: number;
              count: number;
              simulated: boolean;
              site: number | null;
          }[]
        | null;
    processes: { pid: number; name: string | null; command: string | null; peak: number }[] | null;
    groups: Group[] | null;
    blocks: Group[] | null;
    undestroyed: Group[] | null;
    made?: Group[] | null;
    made_blocks?: Group[] | null;
    made_dmabufs?: Group[] | null;
    largest: MemoryObject[];
    leaks: MemoryObject[];
    sites: Site[] | null;
    frames: Frame[] | null;
}

interface Comparison {
    peak: Size;
    bound_peak: Size;
    changes: Group[] | null;
    blocks: Group[] | null;
    programs:
        { command?: string; old_peak?: Size; new_peak?: Size; peak?: Size; rest?: number }[] | null;
}

interface MeasurementDocument extends Versions {
    page: "measurement";
    report: RunReport;
    verdict: "passed" | "broken" | "undecided" | null;
    reasons: string[];
    comparison?: Comparison;
}

interface Sample {
    time: string;
    used: number;
    peak: number;
}

interface Gap {
    since: string;
    until: string;
    suspended?: boolean;
}

interface Gpu {
    id: number;
    name: string;
    driver: string | null;
    pci: string | null;
    unified: boolean;
    unplaced: boolean;
    size: Size;
    samples: Sample[];
    spilled: Sample[];
    layers: { name: string; pid: number | null; sampled: boolean; samples: Sample[] }[];
}

interface UsageRow {
    name?: string | null;
    user?: string;
    pid?: number;
    byte_seconds: number;
    seconds: number;
    mean: Size;
    peak: number;
    growth: number;
    growth_seconds: number;
    sampled: boolean;
    incomplete: boolean;
}

interface Usage {
    covered: number;
    rows: UsageRow[];
    omitted: number;
    restricted: boolean;
}

interface Alert {
    kind: string;
    text: string;
    time: string;
    gpu: number;
    count: number;
    simulated: boolean;
    holders: { name: string | null; pss: number; estimated: Size }[];
}

interface MachineDocument extends Versions {
    page: "machine";
    since: string;
    until: string;
    step: number;
    filtered: boolean;
    gaps: Gap[];
    unscanned: Gap[];
    gpus: Gpu[];
    users: Usage;
    programs: Usage;
    growers: Usage;
    alerts: { alerts: Alert[]; omitted: number };
    failures: { alerts: Alert[]; omitted: number };
    daemon_version: string | null;
    scanner_method: string | null;
    devices: {
        name: string | null;
        driver: string | null;
        pci: string | null;
        sources: string[];
    }[];
}
