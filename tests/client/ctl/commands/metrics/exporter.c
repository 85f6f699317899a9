#include "tests/client/lib/mixed.h"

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
}

static void the_scanners_figures_and_the_parts_of_rss_are_given(void **state)
{
    static const char *const cases[][2] = {
        {"device_local_bytes", "[32]"},
        {"host_bytes", "[3]"},
        {"spilled_bytes", "[1]"},
        {"kernel_used_bytes", "[100]"},
        {"kernel_size_bytes", "[8192]"},
        {"kernel_reserved_bytes", "[200]"},
        {"unaccounted_bytes", "[68]"},
        {"process_device_local_bytes", "[6, 13, 19]"},
        {"process_host_bytes", "[0, 1, 2]"},
        {"process_other_bytes", "[3, 6, 14]"},
        {"process_unused_bytes", "[14]"},
        {"process_spilled_bytes", "[0, 1]"},
    };

    daemon_start();
    mixed_start();
    const char *json = process_output(vkmemctl("metrics", "--json"));
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_json(
            json, "[.metrics[] | select(.name == \"vkmem_%s\").samples[].value / MiB] | sort == %s",
            cases[i][0], cases[i][1]);

    const char *text = process_output(vkmemctl("metrics", "--label", "pid,container,pod,job"));
    assert_promtool_accepts(text);
    assert_contains(text, "\nvkmem_scanner_up 1\n");
    assert_contains(text, "\nvkmem_scanner_info{method=\"bpf\",all_users=\"true\"} 1\n");
    assert_contains(text, ",pci=\"" MIXED_PCI "\"} 1\n");
    assert_contains(lines_with(text, "vkmem_heap_budget_bytes{gpu=\"0\",heap=\"0\""),
                    " 6442450944\n");
    assert_status(vkmemctl("metrics", "--label", "command"), 2);

    /* The example alerts may use only metrics that exist, and the manual lists them all. */
    struct process *search =
        process_run("grep", "-o", "vkmem_[a-z_]*", SOURCE_DIR "/docs/prometheus/vkmem.rules.yml");
    assert_status(search, 0);
    for (char *rest = harness_format("%s", process_output(search)); *rest;)
        assert_contains(text, harness_format("# TYPE %s ", strsep(&rest, "\n")));
    const char *manual = harness_read(SOURCE_DIR "/docs/prometheus.md");
    for (char *rest = harness_format("%s", json_query(json, ".metrics[].name")); rest;)
        assert_contains(manual, harness_format("`%s`", strsep(&rest, "\n")));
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

/* Has a real Prometheus scrape the exporters, and returns the address of its API. */
static const char *prometheus_start(const struct exporter *first, const struct exporter *second)
{
    harness_require("prometheus");
    harness_write(
        harness_path("prometheus.yml"),
        harness_format(
            "global: {scrape_interval: 1s}\n"
            "rule_files: ['" SOURCE_DIR "/docs/prometheus/vkmem.rules.yml']\n"
            "scrape_configs: [{job_name: vkmem, static_configs: [{targets: ['%s', '%s']}]}]\n",
            first->endpoint, second->endpoint));
    struct process *server =
        process_start("prometheus", "--web.listen-address=127.0.0.1:0", "--config.file",
                      harness_path("prometheus.yml"), "--storage.tsdb.path", harness_path("tsdb"));
    return harness_format("http://%s/api/v1/query",
                          word_after(server, "\"Listening on\" address="));
}

/* The values that a query gives, sorted. Those of 1 MiB or more are in MiB. */
static const char *prometheus_ask(const char *url, const char *query)
{
    const char *answer = process_output(
        process_run(CURL, "--data-urlencode", harness_format("query=%s", query), url));

    if (*answer != '{')
        return "it is not ready";
    assert_json(answer, ".status == \"success\"");
    return json_query(answer, "[.data.result[].value[1] | tonumber | "
                              "if . >= MiB then . / MiB else . * 1e4 | round / 1e4 end] | sort");
}

static void prometheus_answers_every_query_of_the_dashboard_for_two_machines(void **state)
{
    /* In the dashboard's order. */
    static const char *const answers[] = {
        "[42]",
        "[4]",
        "[0]",
        "[1]", /* the row of totals */
        "[7,35]",
        "[7,32]",
        "[0,3]",
        "[1]", /* used, device_local, host and spilled */
        "[100]",
        "[68]",
        "[8192]", /* the device's own figures */
        "[3,11,28]",
        "[42]", /* pss by name, and by user */
        "[6,13,26]",
        "[1]",
        "[21]",
        "[3,6,14]", /* device_local, spilled, unused and other */
        "[0,0,0,0.0005,0.0009,0.002]",
        "[1024,4096,6144]",
        "[0,0]", /* heaps, budgets and failures */
    };

    driver_use("test");
    daemon_start();
    hold("game", 7);
    const struct exporter first = exporter_start();
    setenv("VKMEM_SOCKET", harness_path("second.sock"), 1);
    daemon_start_with("--db", ":memory:");
    mixed_start();
    const struct exporter second = exporter_start();
    const char *url = prometheus_start(&first, &second);

    const char *dashboard = harness_read(SOURCE_DIR "/docs/grafana/vkmem.json");
    const char *expand =
        "gsub(\"[$](instance|gpu)\"; \".*\") | sub(\"[$]__rate_interval\"; \"1m\")";
    assert_json(dashboard, "[.panels[].targets[]] | length == %zu", ARRAY_SIZE(answers));
    char *queries =
        harness_format("%s", json_query(dashboard, ".panels[].targets[].expr | %s", expand));
    for (size_t i = 0; i < ARRAY_SIZE(answers); i++) {
        const char *query = strsep(&queries, "\n"), *answer;
        struct patience patience = patience_begin(HARNESS_PATIENCE_MS);
        while (strcmp(answer = prometheus_ask(url, query), answers[i]) != 0)
            if (!patience_pause(&patience))
                harness_fail("%s gives %s, not %s", query, answer, answers[i]);
    }

    /* Grafana fills its menus of machines and GPUs with label_values(SERIES, LABEL). */
    char *menus = harness_format(
        "%s", json_query(dashboard,
                         ".templating.list[] | select(.type == \"query\").query | %s | "
                         "capture(\"[(](?<series>.*), (?<label>.*)[)]\") | "
                         "\"count(\" + .series + \") by (\" + .[\"label\"] + \")\"",
                         expand));
    assert_string_equal(prometheus_ask(url, strsep(&menus, "\n")), "[1,1]");
    assert_string_equal(prometheus_ask(url, menus), "[2]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(the_text_has_the_figures_and_passes_promtool),
        HARNESS_TEST(the_scanners_figures_and_the_parts_of_rss_are_given),
        HARNESS_TEST(processes_with_one_awkward_name_make_one_series),
        HARNESS_TEST(a_textfile_is_replaced_only_by_a_whole_one),
        HARNESS_TEST(the_exporter_outlives_the_daemon),
        HARNESS_TEST(wrong_requests_and_addresses_are_refused),
        HARNESS_TEST(prometheus_answers_every_query_of_the_dashboard_for_two_machines),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
