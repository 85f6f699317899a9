/* Real programs on lavapipe give the same result with and without the layer, and appear in top. */
#include "tests/support/stranger.h"

#include <unistd.h>

#define PAINTER BUILD_DIR "/tests/painter"
#define ZINK "LIBGL_ALWAYS_SOFTWARE=1", "MESA_LOADER_DRIVER_OVERRIDE=zink", "GALLIUM_DRIVER=zink"

#define CHROMIUM                                                                                   \
    "chromium", "--ignore-gpu-blocklist", "--disable-quic", "--no-first-run",                      \
        "--disable-background-networking", "--disable-component-update", "--disable-sync",         \
        "--host-resolver-rules=MAP * ~NOTFOUND"
#define SWIFTSHADER "/usr/lib/chromium/vk_swiftshader_icd.json"

/* Runs a program, and returns its result. With `watched`, it checks on the way that it shows. */
typedef const char *trial(bool watched);

static const char *assert_same_result(trial *run)
{
    daemon_start();
    setenv("VKMEM_DISABLE", "1", 1);
    const char *without = run(false);
    expect_now("history", ".runs == []");
    unsetenv("VKMEM_DISABLE");
    assert_string_equal(run(true), without);
    return without;
}

static void expect_in_top(bool watched, const char *name)
{
    if (watched)
        expect("top", "any(.processes[]; .name == \"%s\" and .rss > 0)", name);
}

static const char *digest(const char *path)
{
    struct process *sum = process_run("sha256sum", path);
    assert_status(sum, 0);
    return harness_format("%.64s", process_output(sum));
}

/* The cube turns by the frame, so the tenth is always the same. A replay saves it to a file. */
static const char *try_vkcube(bool watched)
{
    const char *capture = harness_path("cube.gfxr"), *frame = harness_path("cube_frame_10.bmp");
    struct process *endless = process_start_vulkan("vkcube");
    expect_in_top(watched, "vkcube");
    process_kill(endless, SIGKILL);

    unlink(frame);
    assert_status(process_start_vulkan("VK_INSTANCE_LAYERS=VK_LAYER_LUNARG_gfxreconstruct",
                                       harness_format("GFXRECON_CAPTURE_FILE=%s", capture),
                                       "GFXRECON_CAPTURE_FILE_TIMESTAMP=false", "vkcube", "--c",
                                       "12"),
                  0);
    assert_status(process_start_vulkan("gfxrecon-replay", "--screenshots", "10",
                                       "--screenshot-prefix", harness_path("cube"), capture),
                  0);
    return digest(frame);
}

static void vkcube_draws_the_same_frame(void **state)
{
    harness_require("gfxrecon-replay");
    display_start();
    assert_same_result(try_vkcube);
}

static const char *try_zink(bool watched)
{
    struct process *painter = process_start_vulkan(ZINK, PAINTER);
    process_await(painter, "checksum");
    expect_in_top(watched, "painter");
    process_close_input(painter);
    assert_status(painter, 0);
    return process_output(painter);
}

static void zink_draws_the_same_pixels(void **state)
{
    harness_require(PAINTER);
    display_start();
    assert_contains(assert_same_result(try_zink), "zink");
}

static const char *try_ffmpeg(bool watched)
{
    /* It uploads each frame that it reads, and downloads it again. */
    struct process *ffmpeg = process_start_vulkan(
        "ffmpeg", "-loglevel", "error", "-init_hw_device", "vulkan=gpu", "-filter_hw_device", "gpu",
        "-probesize", "32", "-f", "rawvideo", "-pixel_format", "rgba", "-video_size", "32x32", "-i",
        "-", "-vf", "hwupload,hwdownload,format=rgba", "-f", "framecrc", "-");
    for (int line = 0; line < 8 * 32; line++)
        process_write(ffmpeg, harness_format("%0128d", line * 7919));
    expect_in_top(watched, "ffmpeg");
    process_close_input(ffmpeg);
    assert_status(ffmpeg, 0);
    return process_output(ffmpeg);
}

static void ffmpeg_uploads_the_same_frames(void **state)
{
    harness_require("ffmpeg");
    assert_contains(assert_same_result(try_ffmpeg), "4096, 0x");
}

static const char *try_chromium(bool watched)
{
    const char *page = harness_path("page.html"), *shot = harness_path("page.png");
    harness_write(page, "<body style='background: linear-gradient(teal, gold)'><h1>vkmem</h1>");
    unlink(shot);
    /* Through ANGLE: Skia's own Vulkan backend does not start on lavapipe 22. */
    struct process *chromium = process_start_vulkan(
        CHROMIUM, "--headless", "--enable-gpu", "--use-angle=vulkan",
        harness_format("--user-data-dir=%s", harness_path(watched ? "with" : "without")),
        harness_format("--screenshot=%s", shot), harness_format("file://%s", page),
        geteuid() == 0 ? "--no-sandbox" : NULL);
    assert_status(chromium, 0);
    /* It is gone too soon to be caught in top for certain. */
    if (watched)
        expect("history", "any(.runs[]; .name == \"chromium\" and .peak > MiB)");
    return digest(shot);
}

static void chromium_renders_the_same_page(void **state)
{
    harness_require("chromium");
    assert_same_result(try_chromium);
}

/* Chromium has no sandbox as root, so root hands it to a stranger, with a copy of the layer. */
static struct process *start_sandboxed_chromium(void)
{
    const char *page = harness_path("page.html");
    harness_write(page, "<body style='background: linear-gradient(teal, gold)'><h1>vkmem</h1>");
    assert_status(process_run("sh", "-c",
                              "cp -r \"$0/share\" \"$2\" && install -D -t \"$2/lib\" \"$1\"",
                              BUILD_DIR, LAYER, harness_path(".")),
                  0);
    setenv("XDG_DATA_DIRS", harness_format("%s:/usr/share", harness_path("share")), 1);

    /* Skia does not start on lavapipe 22. A thread of llvmpipe's would keep the sandbox off. */
    setenv("VK_DRIVER_FILES", SWIFTSHADER, 1);
    setenv("VKMEM_DEBUG", "1", 1);
    setenv("LP_NUM_THREADS", "0", 1);
    setenv("MESA_SHADER_CACHE_DISABLE", "true", 1);
    const char *const *argv = ARGV(AS_STRANGER, CHROMIUM, "--use-angle=gl", "--use-vulkan=native",
                                   "--enable-features=Vulkan", "--enable-logging=stderr",
                                   harness_format("--user-data-dir=%s", harness_path("profile")),
                                   harness_format("file://%s", page));
    while (geteuid() != 0 && strcmp(*argv, "chromium") != 0)
        argv++;
    return driver_startv(argv);
}

static void chromium_is_counted_inside_its_sandbox(void **state)
{
    harness_require("chromium");
    if (access(SWIFTSHADER, R_OK) != 0)
        harness_unavailable(SWIFTSHADER);
    display_start();
    daemon_start();
    struct process *chromium = start_sandboxed_chromium();

    const char *top = expect("top", ".processes[0] | .name == \"chromium\" and .rss > MiB");
    assert_json(top, ".processes[0].command | test(\"--type=gpu-process\")");
    struct process gpu = {.pid = (pid_t)strtol(json_query(top, ".processes[0].pid"), NULL, 10)};
    struct process self = {.pid = getpid()};
    assert_true(process_status_field(&gpu, "Seccomp_filters") >
                process_status_field(&self, "Seccomp_filters"));

    /* Losing the daemon, and trying to find it again, must not trip the filter either. */
    const char *threads = harness_format("cat /proc/%d/task/*/comm", gpu.pid);
    wait_until(strstr(process_output(process_run("sh", "-c", threads)), "vkmem-watcher"));
    daemon_kill();
    process_await(chromium, "cannot reach vkmemd");
    assert_int_equal(kill(gpu.pid, 0), 0);
    assert_lacks(process_errors(chromium), "seccomp-bpf failure");
    assert_lacks(process_errors(chromium), "GPU process exited unexpectedly");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(vkcube_draws_the_same_frame),
        HARNESS_TEST(zink_draws_the_same_pixels),
        HARNESS_TEST(ffmpeg_uploads_the_same_frames),
        HARNESS_TEST(chromium_renders_the_same_page),
        HARNESS_TEST(chromium_is_counted_inside_its_sandbox),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
