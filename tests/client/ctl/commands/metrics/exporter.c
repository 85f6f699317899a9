#include "tests/support/harness.h"

#include <pwd.h>
#include <unistd.h>

#define CURL "curl", "--silent", "--noproxy", "*", "--max-time", "20"

struct exporter {
    struct process *process;
    const char *endpoint;
};

/* What follows `prefix` in a process's log, up to a space, slash or newline. */
static const char *word_after(struct process *process, const char *prefix)
{
    process_await(process, prefix);
    const char *word = strstr(process_errors(process), prefix) + strlen(prefix);
    return harness_format("%.*s", (int)strcspn(word, " /\n"), word);
}

static struct exporter exporter_start(void)
{
    harness_require("curl");
    struct process *process = process_start(VKMEMCTL, "metrics", "--listen", "0");
    process_await(process, "/metrics\n");
    return (struct exporter){process, word_after(process, "serving http://")};
}

static const char *fetch(const struct exporter *exporter, const char *path)
{
    return process_output(
        process_run(CURL, "--include", harness_format("http://%s%s", exporter->endpoint, path)));
}

static void assert_promtool_accepts(const char *text)
{
    harness_require("promtool");
    struct process *promtool = process_start("promtool", "check", "metrics");
    process_write(promtool, text);
    process_close_input(promtool);
    assert_status(promtool, 0);
}

static void hold(const char *name, int mib)
{
    struct process *actor = actor_start_as(name);
    actor_do(actor, "allocate a %dM", mib);
    expect("android memtrack", "process(%d).gl.size == %d * MiB", actor->pid, mib);
}

static void the_text_has_the_figures_and_passes_promtool(void **state)
{
    driver_use("test");
    daemon_start();
    struct process *a = actor_start_as("a"), *b = actor_start_as("b");
    actor_do(a, "allocate frame 6M exportable");
    actor_share(a, "frame", b);
    actor_do(b, "fail 64G count=3");
    wait_until(strstr(process_output(vkmemctl("metrics")),
                      "\nvkmem_allocation_failures_total{gpu=\"0\"} 3\n"));

    const char *text = process_output(vkmemctl("metrics"));
    assert_promtool_accepts(text);
    assert_contains(text, "\nvkmem_up 1\n");
    assert_contains(text, "\nvkmem_used_bytes{gpu=\"0\"} 6291456\n");
    assert_contains(
        text, "\nvkmem_heap_used_bytes{gpu=\"0\",heap=\"0\",device_local=\"true\"} 6291456\n");
    assert_contains(
        text, "\nvkmem_heap_size_bytes{gpu=\"0\",heap=\"0\",device_local=\"true\"} 8589934592\n");
    assert_contains(text, "# TYPE vkmem_allocations_total counter\n");
    assert_contains(text, "\nvkmem_history_fault 0\n");
    assert_lacks(text, "pid");
    expect_now("metrics",
               "def figures($name): [.metrics[] | select(.name == $name).samples[].value / MiB];"
               "figures(\"vkmem_process_rss_bytes\") == [6, 6] and "
               "figures(\"vkmem_process_pss_bytes\") == [3, 3]");

    /* The example alerts may use only metrics that exist. */
    struct process *search =
        process_run("grep", "-o", "vkmem_[a-z_]*", SOURCE_DIR "/docs/prometheus/vkmem.rules.yml");
    assert_status(search, 0);
    for (char *rest = harness_format("%s", process_output(search)); *rest;)
        assert_contains(text, harness_format("# TYPE %s ", strsep(&rest, "\n")));
}

static void processes_with_one_awkward_name_make_one_series(void **state)
{
    driver_use("test");
    daemon_start();
    hold("a\"b\\c},é", 1);
    hold("a\"b\\c},é", 2);

    const char *text = process_output(vkmemctl("metrics"));
    assert_promtool_accepts(text);
    assert_contains(
        text, harness_format(
                  "vkmem_process_pss_bytes{gpu=\"0\",name=\"a\\\"b\\\\c},é\",user=\"%s\",unit=",
                  getpwuid(geteuid())->pw_name));
    const char *pss = ".metrics[] | select(.name == \"vkmem_process_pss_bytes\").samples";
    expect_now("metrics", "%s | map(.value) == [3 * MiB]", pss);
    expect_now("metrics --pids", "%s | map(select(.labels.pid).value) | sort == [MiB, 2 * MiB]",
               pss);
}

static void a_textfile_is_replaced_only_by_a_whole_one(void **state)
{
    const char *path = harness_path("vkmem.prom");
    harness_write(path, "old");

    struct process *ctl = vkmemctl("metrics", "-o", path);
    assert_status(ctl, 1);
    assert_contains(process_errors(ctl), "no daemon");
    assert_string_equal(harness_read(path), "old");

    daemon_start();
    assert_status(vkmemctl("metrics", "-o", path), 0);
    assert_contains(harness_read(path), "\nvkmem_up 1\n");
    assert_status(vkmemctl("metrics", "-o", "/dev/full"), 1);
}

static void the_exporter_outlives_the_daemon(void **state)
{
    const struct exporter exporter = exporter_start();
    assert_contains(exporter.endpoint, "127.0.0.1:");
    const char *answer = fetch(&exporter, "/metrics");
    assert_contains(answer, "200 OK");
    assert_contains(answer, "Content-Type: text/plain; version=0.0.4");
    assert_contains(answer, "\nvkmem_up 0\n");
    assert_lacks(answer, "vkmem_processes");

    daemon_start();
    assert_contains(fetch(&exporter, "/metrics"), "\nvkmem_up 1\n");
    daemon_stop();
    daemon_start();
    assert_contains(fetch(&exporter, "/metrics?any=thing"), "\nvkmem_up 1\n");
    daemon_freeze();
    assert_contains(fetch(&exporter, "/metrics"), "\nvkmem_up 0\n");
    daemon_thaw();
    assert_contains(fetch(&exporter, "/metrics"), "\nvkmem_up 1\n");
    assert_int_equal(process_kill(exporter.process, SIGTERM), 0);
}

static void wrong_requests_and_addresses_are_refused(void **state)
{
    const struct exporter exporter = exporter_start();
    const char *url = harness_format("http://%s/metrics", exporter.endpoint);

    assert_contains(fetch(&exporter, "/other"), "404 Not Found");
    assert_contains(process_output(process_run(CURL, "--include", "--data", "x", url)),
                    "405 Method");

    struct process *second = vkmemctl("metrics", "--listen", exporter.endpoint);
    assert_status(second, 1);
    assert_contains(process_errors(second), "Address already in use");
    for (const char *const *bad = ARGV("http", "65536", "127.0.0.1:", "::1:9842", "[::1]", "-1");
         *bad; bad++)
        assert_status(vkmemctl("metrics", "--listen", *bad), 2);
}

static void prometheus_sums_two_machines(void **state)
{
    harness_require("prometheus");
    driver_use("test");
    daemon_start();
    hold("trainer", 5);
    const struct exporter first = exporter_start();
    setenv("VKMEM_SOCKET", harness_path("second.sock"), 1);
    daemon_start_with("--db", ":memory:");
    hold("trainer", 7);
    const struct exporter second = exporter_start();

    harness_write(
        harness_path("prometheus.yml"),
        harness_format(
            "global: {scrape_interval: 1s}\n"
            "rule_files: ['" SOURCE_DIR "/docs/prometheus/vkmem.rules.yml']\n"
            "scrape_configs: [{job_name: vkmem, static_configs: [{targets: ['%s', '%s']}]}]\n",
            first.endpoint, second.endpoint));
    struct process *server =
        process_start("prometheus", "--web.listen-address=127.0.0.1:0", "--config.file",
                      harness_path("prometheus.yml"), "--storage.tsdb.path", harness_path("tsdb"));
    const char *url =
        harness_format("http://%s/api/v1/query", word_after(server, "\"Listening on\" address="));

    const char *const queries[] = {"sum(vkmem_used_bytes)",
                                   "sum(vkmem_process_pss_bytes{name=\"trainer\"})"};
    for (size_t i = 0; i < ARRAY_SIZE(queries); i++) {
        const char *form = harness_format("query=%s", queries[i]);
        wait_until(strstr(process_output(process_run(CURL, "--data-urlencode", form, url)),
                          ",\"12582912\"]"));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(the_text_has_the_figures_and_passes_promtool),
        HARNESS_TEST(processes_with_one_awkward_name_make_one_series),
        HARNESS_TEST(a_textfile_is_replaced_only_by_a_whole_one),
        HARNESS_TEST(the_exporter_outlives_the_daemon),
        HARNESS_TEST(wrong_requests_and_addresses_are_refused),
        HARNESS_TEST(prometheus_sums_two_machines),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
