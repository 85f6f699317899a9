import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import {
    ACTOR,
    HOSTILE,
    MIB,
    SCANNER,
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

const beside = (path) => fileURLToPath(new URL(path, import.meta.url));

function report(name, ...words) {
    const { status, stderr } = vkmemctl("report", "-o", name, ...words);
    assert.equal(status, 0, stderr);
}

test("an empty report says why, and none is written without a daemon", async (t) => {
    assert.equal(vkmemctl("report", "-o", "none.html").status, 1);
    assert.ok(!existsSync(`${folder}/none.html`));

    const daemon = await startDaemon("--db=:memory:");
    assert.equal(vkmemctl("report").status, 2);
    report("idle.html");
    report("early.html", "--since=3d", "--until=2d");
    assert.match(
        await (await open(t, "idle.html")).textContent("main"),
        /No use of GPU memory.*No Vulkan program held/,
    );
    assert.match(
        await (await open(t, "early.html")).textContent("main"),
        /was not recording then.*Failuresunknown/,
    );
    await stop(daemon);
});

test("two GPUs, with a spike, a spill, alerts and a gap, zoom together", async (t) => {
    let daemon = await startDaemon("--db=live.db");
    symlinkSync(ACTOR, `${folder}/<i>game`);
    const game = start(
        `${folder}/<i>game`,
        "--token=hunter2",
        "allocate a 1G",
        "allocate b 3G",
        "free b",
        "fail 64G count=3",
        "sleep 60000",
    );
    await eventually(["failures"], (answer) => answer.failures[0]?.count === 3);
    await stop(daemon);
    daemon = await startDaemon("--db=live.db");
    const scanner = start(SCANNER, "--replay", beside("../../machines/amdgpu-7.3-spill.capture"));
    await eventually(["alerts"], (answer) => answer.alerts.some((alert) => alert.kind === "spill"));

    report("live.html");
    const page = await open(t, "live.html");
    const history = await eventually(["history", "--gpu=0"], () => true);
    assert.equal(Math.max(...history.samples.map((sample) => sample.peak)), 4096 * MIB);
    assert.match(
        await page.textContent("#gpu-0"),
        /It peaked at 4.0 GiB.*<i>game.*failed allocation.*not recorded.*only Vulkan counted/,
    );
    assert.match(
        await page.textContent("#gpu-1 .legend"),
        /process-1200sampled.*spilled out of VRAM.*alert/,
    );
    assert.match(
        await page.textContent("#alerts"),
        /2.9 GiB has spilled.*<i>game \(pid \d+\) could not/,
    );
    assert.match(
        await page.textContent("#system"),
        /vkmem1\.\d.*KernelLinux \d.*running, by procfs.*fdinfo/,
    );
    assert.ok(!readFileSync(`${folder}/live.html`, "utf8").includes("hunter2"));

    assert.match(await page.textContent(".facts"), /Failures3/);

    const whole = await timeLabels(page, 1);
    await hover(page, 0.95);
    assert.match(await page.textContent("#gpu-0 .tooltip"), /1.0 GiB<i>game/);
    await drag(page, 0.6, 0.95);
    assert.notDeepEqual(await timeLabels(page, 1), whole);
    assert.deepEqual(await timeLabels(page, 1), await timeLabels(page, 0));

    report("one.html", "-p", "GAME");
    assert.match(
        (await column(await open(t, "one.html"), "#users", 1)).join(),
        /^<i>game \(\d+\)$/,
    );
    await stop(game);
    await stop(scanner);
    await stop(daemon);
});

test("a spike within one step has its owner in the chart", async (t) => {
    const daemon = await startDaemon("--db=:memory:");
    symlinkSync(ACTOR, `${folder}/spiker`);
    const spiker = start(`${folder}/spiker`, "allocate a 600M", "free a", "sleep 60000");
    await eventually(["history"], (answer) => answer.runs[0]?.peak === 600 * MIB);

    report("spike.html");
    assert.match(await (await open(t, "spike.html")).textContent("#gpu-0 .legend"), /^spiker/);
    await stop(spiker);
    await stop(daemon);
});

test("30 days of 50 processes make a small page, with every peak", async (t) => {
    await stop(await startDaemon("--db=month.db"));
    execFileSync("sqlite3", [`${folder}/month.db`], {
        input: readFileSync(beside("month.sql"), "utf8").replace("HOSTILE", HOSTILE),
    });
    const daemon = await startDaemon("--db=month.db", "--keep=40d");
    report("month.html", "--since=30d");
    const page = await open(t, "month.html");
    const [gpu] = (await documentOf(page)).gpus;

    t.diagnostic(
        `${statSync(`${folder}/month.html`).size} bytes, drawn after ${await timeLabels(page).then(() => page.evaluate(() => performance.now()))} ms`,
    );
    assert.ok(statSync(`${folder}/month.html`).size < 2 * MIB);
    const spikes = gpu.samples.map((sample) => sample.peak / MIB).filter((peak) => peak >= 40000);
    assert.deepEqual(
        spikes,
        Array.from({ length: 29 }, (_, day) => 40001 + day),
    );
    assert.equal(await page.textContent("#peak"), "39.1 GiB");
    assert.deepEqual(await column(page, "#growers", 1), [`${HOSTILE} (1007)`]);
    assert.ok(
        gpu.layers.some((layer) => layer.name === "worker-1"),
        "the small one that spikes",
    );
    assert.equal(await page.locator("img").count(), 0);

    await page.click("#users th >> text=Peak");
    assert.equal((await column(page, "#users", 1))[0], "worker-1");
    await page.click("#users >> text=Show all 50");
    assert.equal((await column(page, "#users", 1)).length, 50);
    await stop(daemon);
});
