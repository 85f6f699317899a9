/*
 * The harness of the end-to-end tests: a folder, a daemon and Vulkan programs for each test.
 *
 *     static void shared_memory_counts_once(void **state)
 *     {
 *         daemon_start();
 *         struct process *a = actor_start(), *b = actor_start();
 *         actor_do(a, "allocate frame 6M exportable");
 *         actor_share(a, "frame", b);
 *         expect("top", ".used == 6 * MiB and process(%d).pss == 3 * MiB", b->pid);
 *     }
 *
 *     int main(void)
 *     {
 *         const struct CMUnitTest tests[] = {HARNESS_TEST(shared_memory_counts_once)};
 *         return cmocka_run_group_tests(tests, NULL, NULL);
 *     }
 *
 * No function here returns an error: it fails the test, and prints why. Every string and process
 * belongs to the harness and lasts until the test ends. Call it from the test's own thread.
 *
 * Each test starts with VKMEM_SOCKET naming a socket in its own folder, with HOME there too, and
 * with the build tree's layer in XDG_DATA_DIRS. What it changes with setenv() is undone after it.
 *
 * For people: VKMEM_TEST_ONLY=PATTERN runs only the tests whose names match (* and ?),
 * and VKMEM_TEST_KEEP=1 keeps each test's folder, with the output of all its processes.
 */
#pragma once

#include "common/util.h"

#include <inttypes.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

#include <cmocka.h>

#define VKMEMD BUILD_DIR "/bin/vkmemd"
#define VKMEMCTL BUILD_DIR "/bin/vkmemctl"
#define SCANNER BUILD_DIR "/libexec/vkmem-scanner"
#define LAYER BUILD_DIR "/lib/libVkLayer_vkmem.so"
#define ACTOR BUILD_DIR "/tests/actor"

/* The path of a capture in tests/machines. */
#define MACHINE(name) SOURCE_DIR "/tests/machines/" name ".capture"

/* Runs a program to which NVIDIA's driver seems to be loaded. */
#define WITH_NVIDIA                                                                                \
    "unshare", "--mount", "sh", "-c",                                                              \
        "mount -t tmpfs none /sys && mkdir -p /sys/module/nvidia && exec \"$@\"", "sh"

/* Whether this is a build with ASan or TSan. */
#define SANITIZED (sizeof(SANITIZER_RUNTIME) > 1)

/* How long any wait may take. It is generous, since only a failing test uses it up. */
#define HARNESS_PATIENCE_MS 30000

#define PRINTF_LIKE(index) __attribute__((format(printf, index, (index) + 1)))

/* An array of the arguments, with NULL after them. */
#define ARGV(...) harness_argv(__VA_ARGS__, NULL)
const char *const *harness_argv(const char *first, ...) __attribute__((sentinel));

/* ---- The test ---- */

#define HARNESS_TEST(test) cmocka_unit_test_setup_teardown(test, harness_setup, harness_teardown)

int harness_setup(void **state);

/*
 * Ends all processes: actors by closing their input, the daemon by SIGTERM, the rest by SIGKILL.
 * The test fails if an actor or the daemon then ends badly, or any process has a sanitizer report.
 */
int harness_teardown(void **state);

_Noreturn void harness_fail(const char *format, ...) PRINTF_LIKE(1);

/* Skips the test for want of something on this machine; with CI=true, fails it. */
_Noreturn void harness_unavailable(const char *what);

/* Calls harness_unavailable() unless `program` is in PATH. */
void harness_require(const char *program);

char *harness_format(const char *format, ...) PRINTF_LIKE(1);

/* The path of `name` in the test's folder, where any user may create files. */
const char *harness_path(const char *name);

const char *harness_read(const char *path);
void harness_write(const char *path, const char *text);

/* Tries `condition` until it holds. */
#define wait_until(condition) wait_within(HARNESS_PATIENCE_MS, condition)

/* Likewise, for what can take longer than that on a busy machine. */
#define wait_within(ms, condition)                                                                 \
    for (struct patience patience_ = patience_begin(ms); !(condition);)                            \
    patience_pause(&patience_) ? (void)0 : harness_fail("never came true: %s", #condition)

struct patience {
    uint64_t deadline_ns;
    uint64_t pause_ns;
};

struct patience patience_begin(unsigned ms);

/* Sleeps a little longer each time. Returns false once the time is up. */
bool patience_pause(struct patience *patience);

/* The lines of `text` that hold `part`. */
const char *lines_with(const char *text, const char *part);

void assert_contains(const char *text, const char *part);
void assert_lacks(const char *text, const char *part);

/* ---- Processes ---- */

struct process {
    pid_t pid;
    int status; /* as a shell gives it: the exit code, or 128 + the signal; -1 while it runs */
    int input;  /* a pipe to its standard input; -1 once closed */
};

/*
 * Starts a program, found through PATH, in a process group of its own. As with env(1), leading
 * arguments of the form NAME=VALUE set variables for it alone.
 */
#define process_start(...) process_startv(ARGV(__VA_ARGS__))
struct process *process_startv(const char *const argv[]);

/* The same, with no input; returns when it has ended. */
#define process_run(...) process_runv(ARGV(__VA_ARGS__))
struct process *process_runv(const char *const argv[]);
#define vkmemctl(...) process_run(VKMEMCTL, __VA_ARGS__)

void process_write(struct process *process, const char *text);
void process_close_input(struct process *process);
void process_signal(struct process *process, int signal);
bool process_has_ended(struct process *process);

/* Each waits for the end, and returns the status. */
int process_wait(struct process *process);
int process_kill(struct process *process, int signal);

/* Waits for the end, and prints the process's output unless it ended with `status`. */
void assert_status(struct process *process, int status);

/* All that it has written so far to standard output, and to standard error. */
const char *process_output(struct process *process);
const char *process_errors(struct process *process);

/* Waits until `text` is in either. */
void process_await(struct process *process, const char *text);

/* A number from its /proc/PID/status, such as "Threads", or "VmRSS" in KiB. */
uint64_t process_status_field(struct process *process, const char *name);

/* Starts Xvfb, and sets DISPLAY. */
void display_start(void);

/* ---- The daemon ---- */

/*
 * Starts vkmemd on VKMEM_SOCKET with --db harness_path("history.db"), and returns once it accepts
 * connections. Further arguments, a second --db too, follow those. Its log is process_errors().
 * To restart it, end it and start it again. To run several, change VKMEM_SOCKET and the --db.
 */
struct process *daemon_start(void);
#define daemon_start_with(...) daemon_startv(ARGV(__VA_ARGS__))
struct process *daemon_startv(const char *const arguments[]);

/* The same, for another build's vkmemd. */
struct process *daemon_start_program(const char *program, const char *const arguments[]);

/* These act on the latest one. */
void daemon_stop(void);   /* SIGTERM; it must exit with 0 */
void daemon_kill(void);   /* SIGKILL */
void daemon_freeze(void); /* SIGSTOP */
void daemon_thaw(void);

/* ---- Checking JSON ---- */

/*
 * A filter is a printf format for a jq program that must give `true` and nothing else. It may use
 * KiB, MiB, GiB, and process(PID) for an entry of `.processes`. On failure the document is printed.
 * Unlike in jq, a member that is missing does not equal null.
 *
 * expect() runs `vkmemctl COMMAND --json`, with COMMAND split at spaces, until the filter holds.
 * expect_within() is for stated deadlines: the last try starts `ms` after the call; with 0 there
 * is just one. Each returns the document.
 */
#define expect(...) expect_within(HARNESS_PATIENCE_MS, __VA_ARGS__)
#define expect_now(...) expect_within(0, __VA_ARGS__)
const char *expect_within(unsigned ms, const char *command, const char *filter, ...) PRINTF_LIKE(3);

/* Checks a document that is at hand. For one with a value on each line, use `[., inputs]`. */
void assert_json(const char *document, const char *filter, ...) PRINTF_LIKE(2);
bool json_holds(const char *document, const char *filter); /* not a printf format */

/* What any filter gives, as by `jq --raw-output --compact-output`, less the last newline. */
const char *json_query(const char *document, const char *filter, ...) PRINTF_LIKE(2);

/* ---- Drivers ---- */

struct driver {
    const char *name;
    const char *source;   /* that the layer should choose by itself */
    const char *manifest; /* a shell pattern; NULL: it runs through tools/drivers */
    bool exports;         /* descriptors can be exported and imported */
    bool reports;         /* it has the memory report and the address-binding report */
    bool runs_out;        /* an allocation of 64 GiB fails */
};

/*
 * Chooses the driver for the programs started from now on. A test begins with the one named by
 * VKMEM_TEST_DRIVER, or else lavapipe.
 *
 *   lavapipe  the machine's own. It exports, but has no report and refuses no size.
 *   test      see icd/icd.h. It does everything, and starts fastest.
 *   lavapipe26, radv, turnip, nvk, asahi
 *             see tools/drivers. Only actors and process_start_vulkan() run on these.
 */
void driver_use(const char *name);
const struct driver *driver_current(void);

/* process_start() for any Vulkan program: on the current driver, and fit for a sanitized layer. */
#define process_start_vulkan(...) driver_startv(ARGV(__VA_ARGS__))
struct process *driver_startv(const char *const argv[]);

/* ---- Actors: Vulkan programs that do as they are told. `actor --help` lists the commands. ---- */

/* Returns when it has a device. Its process name is "actor", or `name`. */
struct process *actor_start(void);
struct process *actor_start_as(const char *name);

/*
 * Starts one with no device yet. `argv` ends with ACTOR, after any variables or wrapper:
 * actor_spawn("VKMEM_SOURCE=api", "setpriv", "--reuid=1000", ACTOR).
 */
#define actor_spawn(...) actor_spawnv(ARGV(__VA_ARGS__))
struct process *actor_spawnv(const char *const argv[]);

/* Has a command carried out, which must succeed. Returns what follows "ok " in the reply. */
const char *actor_do(struct process *actor, const char *command, ...) PRINTF_LIKE(2);

/* The two halves of that, for commands that take long or never reply. The reply comes whole. */
void actor_send(struct process *actor, const char *command, ...) PRINTF_LIKE(2);
const char *actor_reply(struct process *actor);

/* Exports the memory called `label`, and has `to` import it under the same label. */
void actor_share(struct process *from, const char *label, struct process *to);

/* Has it free everything, destroy its devices and exit with 0. */
void actor_finish(struct process *actor);
