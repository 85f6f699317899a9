import assert from "node:assert/strict";
import { existsSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { hostname } from "node:os";
import { test } from "node:test";
import {
    ACTOR,
    HOSTILE,
    MIB,
    column,
    documentOf,
    drag,
    eventually,
    folder,
    hover,
    open,
    start,
    startDaemon,
    stop,
    timeLabels,
    vkmemctl,
} from "./support.js";

const SPIKE = [
    "allocate base 64M",
    "buffer Meshes 8M base 0 vertex named",
    "sleep 150",
    "allocate spike 200M",
    "image Shadows 4096 spike 0 target named",
    "sleep 150",
    "free Shadows",
    "free spike",
    "fail 64G",
    "sleep 150",
    "destroy",
];

function measure(name, options, commands, status = 0) {
    const run = vkmemctl("run", "--html", name, "--json", ...options, ACTOR, ...commands);
    assert.equal(run.status, status, run.stderr);
    return JSON.parse(run.stdout.slice(run.stdout.indexOf("{")));
}

test("the verdict and the JSON's peak come first, and the peak is taken apart", async (t) => {
    const report = measure("a.html", ["--max=100M"], SPIKE, 124);
    const page = await open(t, "a.html");

    assert.equal(report.peak, 264 * MIB);
    assert.match(
        await page.textContent("h1"),
        /^actor broke a gate, and peaked at 264 MiB after 0\./,
    );
    assert.match(await page.textContent(".notes"), /broke --max 100M, by 164 MiB/);
    assert.deepEqual((await documentOf(page)).report.timeline, report.timeline);
    assert.deepEqual(await column(page, "#at-peak", 1), ["Shadows", "Meshes"]);
    assert.match(
        await page.textContent("#at-peak .legend"),
        /render targets 64.0 MiB.*unused 192 MiB/,
    );
    assert.match(
        await page.textContent("#timeline .legend"),
        /failed allocation.*peak.*large step/,
    );
    assert.match(await page.textContent("#leaks"), /1 object, 64.0 MiB in all.*1 × Meshes/);
});

test("the chart tells its figures and zooms, by the pointer and by the keyboard", async (t) => {
    const report = measure("b.html", [], SPIKE);
    const page = await open(t, "b.html");
    const whole = await timeLabels(page);

    await hover(page, 0.056 + (0.936 * (report.peak_time + 0.07)) / report.duration);
    assert.match(await page.textContent(".tooltip"), /264 MiB\s*allocated.*72.0 MiB/);
    await drag(page, 0.4, 0.6);
    const zoomed = (await timeLabels(page)).map(parseFloat);
    assert.ok(zoomed[0] > 0.3 * report.duration && zoomed.at(-1) < 0.65 * report.duration);
    await page.click("text=Show the whole time");
    assert.deepEqual(await timeLabels(page), whole);

    await page.focus(".chart svg");
    const told = [];
    for (let mark = 0; mark < 4; mark++) {
        await page.keyboard.press("m");
        told.push(await page.textContent(".tooltip"));
    }
    assert.match(told.join(), /The peak, 264 MiB/);
    assert.match(told.join(), /could not allocate 64.0 GiB/);
    await page.keyboard.press("+");
    assert.notDeepEqual(await timeLabels(page), whole);
    await page.keyboard.press("Escape");
    assert.deepEqual(await timeLabels(page), whole);
});

test("a table sorts by size as a number, and by name", async (t) => {
    measure(
        "c.html",
        [],
        [
            "allocate m 64M",
            "buffer b 900K m 0 named",
            "buffer c 10M m 1M named",
            "buffer a 2M m 20M named",
        ],
    );
    const page = await open(t, "c.html");
    const size = page.locator("#at-peak th >> text=Size");

    await size.click();
    assert.deepEqual(await column(page, "#at-peak", 1), ["c", "a", "b"]);
    await size.press("Enter");
    assert.deepEqual(await column(page, "#at-peak", 1), ["b", "a", "c"]);
    await page.click("#at-peak th >> text=Name");
    assert.deepEqual(await column(page, "#at-peak", 1), ["a", "b", "c"]);
});

test("the flame graph adds up to the peak, zooms and searches", async (t) => {
    measure("d.html", ["--stacks=d.folded"], SPIKE);
    const page = await open(t, "d.html");
    const box = page.locator(".flame button", { hasText: /image/ }).first();
    const width = async (locator) => (await locator.boundingBox()).width;
    const whole = await width(page.locator(".flame"));

    await page.hover(".flame >> text=/^all$/");
    assert.match(await page.textContent(".detail"), /^264 MiB, 100%/);
    assert.ok(Math.abs((await width(box)) / whole - 64 / 264) < 0.01);
    await page.fill("[type=search]", "IMAGE");
    assert.match(await page.textContent("#stacks [role=status]"), /^64.0 MiB match, 24%/);
    assert.match(await box.getAttribute("class"), /match/);
    await box.click();
    assert.equal(await width(box), whole);
    await page.keyboard.press("Escape");
    assert.ok((await width(box)) < whole / 2);
});

test("with a baseline, what grew comes first", async (t) => {
    measure("e.html", ["--report=old.json"], ["allocate m 8M", "buffer Cache 1M m 0 named"]);
    measure(
        "e.html",
        ["--baseline=old.json"],
        ["allocate m 16M", "buffer Cache 9M m 0 named"],
        124,
    );
    const page = await open(t, "e.html");

    assert.match(
        await page.textContent("section"),
        /The peak changed by \+8.0 MiB.*Cache.*\+8.0 MiB/,
    );
});

test("hostile names stay text, and no argument, host or home is in the file", async (t) => {
    const program = `${folder}/<b>"&`;
    symlinkSync(ACTOR, program);
    const names = [
        HOSTILE,
        `${folder}/mine.png`,
        "/home/someone/theirs.png",
        `made on ${hostname().toUpperCase()}`,
        "Z:\\x5cHome\\x5csomeone\\x5cwine.dds",
    ];
    const run = vkmemctl(
        "run",
        "--html=f.html",
        "--stacks=f.folded",
        program,
        "--password=hunter2",
        "allocate m 8M",
        ...names.flatMap((name, index) => [
            `buffer b${index} ${5 - index}K m ${index}M`,
            `name b${index} ${name}`,
        ]),
    );
    assert.equal(run.status, 0, run.stderr);
    const page = await open(t, "f.html");

    assert.deepEqual(await column(page, "#at-peak", 1), [
        HOSTILE,
        "~/mine.png",
        "~/theirs.png",
        "made on [host]",
        "Z:~\\wine.dds",
    ]);
    assert.match(await page.title(), /^<b>"& peaked/);
    assert.equal(await page.locator("img, h1 b").count(), 0);
    for (const secret of ["hunter2", folder, "someone", `on ${hostname()}`])
        assert.ok(!readFileSync(`${folder}/f.html`, "utf8").includes(secret), secret);
});

test("an empty report says why, and a page that cannot be written is refused at once", async (t) => {
    assert.equal(vkmemctl("run", "--html=g.html", "true").status, 0);
    const page = await open(t, "g.html");
    assert.match(
        await page.textContent("main"),
        /was not seen to use GPU memory.*No process made a Vulkan device/,
    );

    assert.match(
        vkmemctl("run", "--html=no/such.html", "touch", "ran").stderr,
        /cannot write the page/,
    );
    assert.match(
        vkmemctl("run", "--html=x", "--report=x", "touch", "ran").stderr,
        /a file of its own/,
    );
    assert.ok(!existsSync(`${folder}/ran`) && !existsSync(`${folder}/x`));
});

test("a run with very many names makes a small page that fits a narrow, dark window", async (t) => {
    const letters = (number) => number.toString(10).replace(/./g, (digit) => "ghijklmnop"[digit]);
    const commands = Array.from(
        { length: 12000 },
        (_, index) => `buffer Texture_${letters(index)} 1K m ${index}K named`,
    );
    measure("h.html", [], ["allocate m 64M", ...commands, "storm 20000 1M", "destroy"]);
    const page = await open(t, "h.html", {
        viewport: { width: 360, height: 700 },
        colorScheme: "dark",
    });

    assert.ok(statSync(`${folder}/h.html`).size < 2 * MIB);
    assert.equal(await page.textContent("#peak"), "65.0 MiB");
    assert.match(await page.textContent("#at-peak .legend"), /smaller ones 10.7 MiB/);
    await timeLabels(page);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= 360));
    assert.match(
        await page.evaluate(() => getComputedStyle(document.body).backgroundColor),
        /^rgb\(20,/,
    );
});

test("attach tells what was made and kept", async (t) => {
    const daemon = await startDaemon("--db=:memory:");
    const leak = 'i=0; while echo allocate m$((i += 1)) 1M; do sleep 0.05; done | "$0"';
    const server = start("timeout", "30", "sh", "-c", leak, ACTOR);
    await eventually(["top"], (top) => top.used > 0);

    assert.equal(vkmemctl("attach", "actor", "--for=0.5", "--html=i.html").status, 0);
    const page = await open(t, "i.html");
    assert.match(await page.textContent("h1"), /^actor grew by \d+\.0 MiB, and peaked/);
    assert.match(await page.textContent("#made"), /unnamed, 1.0 MiB each/);
    await stop(server);
    await stop(daemon);
});

test("failures and memory held to the end are not passed over", async (t) => {
    vkmemctl("run", "--html=failed.html", ACTOR, "fail 900G count=50");
    assert.match(await (await open(t, "failed.html")).title(), /had 50 failed allocations/);

    vkmemctl("run", "--html=held.html", ACTOR, "allocate a 64M", "vanish");
    const page = await open(t, "held.html");
    assert.match(await page.textContent("#leaks"), /64.0 MiB was still held at the end/);
});

test("a page takes the place of neither the report nor the baseline", () => {
    assert.equal(vkmemctl("run", "--report=kept.json", ACTOR, "allocate a 1M").status, 0);
    for (const other of ["--report=kept.json", "--baseline=kept.json"])
        assert.match(vkmemctl("run", other, "--html=./kept.json", "true").stderr, /of its own/);
    assert.equal(JSON.parse(readFileSync(`${folder}/kept.json`, "utf8")).peak, MIB);
});
