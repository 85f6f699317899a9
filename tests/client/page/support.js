// Real programs that write a page, and a real browser that opens it.
import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

const build = process.env.VKMEM_BUILD_DIR;
export const ACTOR = `${build}/tests/actor`;
export const SCANNER = `${build}/libexec/vkmem-scanner`;
export const MIB = 2 ** 20;
export const HOSTILE = "</script><img src=x onerror=alert(1)><!--";
export const folder = mkdtempSync(join(tmpdir(), "vkmem-page-"));

const env = {
    ...process.env,
    HOME: folder,
    VKMEM_SOCKET: `${folder}/socket`,
    XDG_DATA_DIRS: `${build}/share:/usr/share`,
    VK_ICD_FILENAMES: `${build}/tests/test_icd.json`,
};
const started = [];
let browser;

before(async () => {
    browser = await chromium.launch({
        executablePath: execFileSync("which", ["chromium"], { encoding: "utf8" }).trim(),
    });
});

after(async () => {
    await browser?.close();
    await Promise.all(started.map(stop));
    rmSync(folder, { recursive: true });
});

export function start(program, ...words) {
    const child = spawn(program, words, { env, cwd: folder, stdio: "ignore" });
    started.push(child);
    return child;
}

export async function stop(child) {
    if (child.exitCode === null && child.signalCode === null && child.kill())
        await once(child, "exit");
}

export function vkmemctl(...words) {
    return spawnSync(`${build}/bin/vkmemctl`, words, {
        env,
        cwd: folder,
        encoding: "utf8",
        maxBuffer: 64 * MIB,
    });
}

/** Asks until the JSON satisfies the condition, and returns it. */
export async function eventually(words, condition) {
    for (const deadline = Date.now() + 30000; ; await sleep(50)) {
        const { status, stdout, stderr } = vkmemctl(...words, "--json");
        if (status === 0 && condition(JSON.parse(stdout))) return JSON.parse(stdout);
        assert.ok(Date.now() < deadline, `never came true: ${condition}\n${stdout}${stderr}`);
    }
}

export async function startDaemon(...words) {
    const daemon = start(`${build}/bin/vkmemd`, ...words);
    await eventually(["top"], () => true);
    return daemon;
}

/** When the test ends, it fails if the page has logged, thrown, asked or fetched anything. */
export async function open(test, name, options = {}) {
    const page = await browser.newPage({ viewport: { width: 1100, height: 900 }, ...options });
    const address = pathToFileURL(join(folder, name)).href;
    const faults = [];

    page.on("console", (message) => faults.push(message.text()));
    page.on("pageerror", (error) => faults.push(error.stack));
    page.on("dialog", (dialog) => faults.push(dialog.message()) && dialog.dismiss());
    page.on("request", (request) => request.url() !== address && faults.push(request.url()));
    test.after(async () => {
        await page.close();
        assert.deepEqual(faults, []);
    });
    await page.goto(address);
    await page.locator("h1").waitFor();
    return page;
}

/** From 0 at the first chart's left edge to 1 at its right. */
export async function hover(page, share) {
    const chart = page.locator(".chart svg").first();
    await chart.scrollIntoViewIfNeeded();

    const box = await chart.boundingBox();
    await page.mouse.move(box.x + share * box.width, box.y + box.height / 2);
}

export async function drag(page, from, to) {
    await hover(page, from);
    await page.mouse.down();
    await hover(page, to);
    await page.mouse.up();
}

export async function timeLabels(page, chart = 0) {
    const labels = page.locator(".chart svg").nth(chart).locator(".time");
    await labels.first().waitFor();
    return labels.allTextContents();
}

export function column(page, section, index) {
    return page
        .locator(`${section} table`)
        .first()
        .locator(`td:nth-child(${index})`)
        .allTextContents();
}

export function documentOf(page) {
    return page.evaluate(() => JSON.parse(document.getElementById("document").textContent));
}
