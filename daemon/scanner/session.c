#include "daemon/scanner/session.h"

#include "common/proc.h"
#include "common/text.h"
#include "daemon/scanner/link.h"
#include "daemon/scanner/replay.h"
#include "proto/address.h"

#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <systemd/sd-daemon.h>

#define IDLE_INTERVAL (10 * NS_PER_S)
#define WATCHED_INTERVAL NS_PER_S
#define RECONNECT_PAUSE (NS_PER_S / 2)

/* Layers get this long to find a new daemon first, so that their runs go on in history. */
#define HEAD_START NS_PER_S

/* However often it is told to, the scanner pauses for so many times a sample's CPU time. */
#define PAUSE_PER_WORK 3

struct session {
    struct sampler *sampler;
    struct link link;
    struct report report;
    uint64_t interval; /* as the user gave it, or 0 */
    uint64_t boot;
    uint64_t watchdog_fed_at;
    bool was_connected;
    unsigned hangups; /* how many connections in a row the daemon has ended at once */

    uint64_t sampled_at; /* 0: not on this connection */
    uint64_t paused_until;
    uint64_t watched_until;
    bool is_ordered, is_urgent;
    bool has_late_answer;

    /* So that the log has each trouble once. */
    char trouble[512];
    char nvml_fault[NVML_FAULT_SIZE];
};

static void session_on_scan(void *context, Wire__Scan *scan)
{
    struct session *session = context;

    replay_translate(scan);
    link_send(&session->link, scan);
}

static void session_on_order(void *context, const Wire__ScanOrder *order)
{
    struct session *session = context;
    const uint64_t until = clock_ns(CLOCK_MONOTONIC) + (uint64_t)order->watch_ms * NS_PER_MS;

    session->is_ordered |= order->now || order->fresh;
    session->is_urgent |= order->now;
    if (order->watch_ms)
        session->watched_until = max_u64(session->watched_until, until);
    for (size_t i = 0; i < order->n_restate; i++)
        report_restate(&session->report, replay_captured_pid(order->restate[i]));
}

static uint64_t session_period(const struct session *session)
{
    return session->interval ? session->interval : IDLE_INTERVAL;
}

static uint64_t session_next_sample(const struct session *session, uint64_t now)
{
    const uint64_t watched = session->sampled_at + WATCHED_INTERVAL;
    uint64_t due = session->sampled_at + session_period(session);

    if (max_u64(watched, now) < session->watched_until)
        due = min_u64(due, watched);
    if (session->is_ordered || session->has_late_answer || !session->sampled_at)
        due = now;
    return max_u64(due, session->paused_until);
}

static void session_log_nvml(struct session *session)
{
    const char *fault = session->sampler->nvml.readings.fault;
    char clean[4 * NVML_FAULT_SIZE];

    if (strcmp(fault, session->nvml_fault) == 0)
        return;
    snprintf(session->nvml_fault, sizeof(session->nvml_fault), "%s", fault);
    text_clean(clean, sizeof(clean), fault);
    warnx("%s", fault[0] ? clean : "NVML works again");
}

static bool session_sample(struct session *session, uint64_t now)
{
    const bool is_pressing = session->is_ordered || !session->sampled_at;
    const struct sample_options options = {
        .depth = session->interval ? WALK_ALL
                 : is_pressing     ? WALK_CHANGED
                                   : WALK_SOME,
        .is_urgent = session->is_urgent,
        .even_if_empty = is_pressing || now < session->watched_until,
    };
    session->sampled_at = now;
    session->is_ordered = session->is_urgent = session->has_late_answer = false;

    const uint64_t cpu_before = clock_ns(CLOCK_PROCESS_CPUTIME_ID);
    const bool is_taken = sampler_run(session->sampler, &session->report, options);
    const uint64_t work = clock_ns(CLOCK_PROCESS_CPUTIME_ID) - cpu_before;
    session->paused_until = clock_ns(CLOCK_MONOTONIC) + PAUSE_PER_WORK * work;
    session_log_nvml(session);
    return is_taken;
}

/* If the scanner itself hangs, systemd ends it. */
static void session_feed_watchdog(struct session *session, uint64_t now)
{
    if (now - session->watchdog_fed_at < 2 * IDLE_INTERVAL)
        return;
    session->watchdog_fed_at = now;
    sd_notify(false, "WATCHDOG=1");
}

/* Returns when the connection has ended, or must: its Hello has promised BPF. */
static void session_serve(struct session *session)
{
    session->sampled_at = session->watched_until = 0;
    for (;;) {
        const uint64_t now = clock_ns(CLOCK_MONOTONIC);
        const uint64_t due = session_next_sample(session, now);
        const struct timespec wait =
            timespec_from_ns(due > now ? min_u64(due - now, 3 * IDLE_INTERVAL) : 0);
        struct pollfd events[] = {
            {session->link.fd, POLLIN, 0},
            {session->has_late_answer ? -1 : nvml_late_answer(&session->sampler->nvml), POLLIN, 0},
        };

        session_feed_watchdog(session, now);
        ppoll(events, ARRAY_SIZE(events), &wait, NULL);
        if (events[0].revents && !link_receive(&session->link, session_on_order, session))
            return;
        session->has_late_answer |= events[1].revents != 0;
        if (due <= now && !session_sample(session, now)) {
            warnx("going on from /proc alone: %s", session->sampler->bpf_fault);
            return;
        }
    }
}

static void session_log_trouble(struct session *session, const char *what, const char *why)
{
    char trouble[sizeof(session->trouble)];

    snprintf(trouble, sizeof(trouble), "%s: %s; will keep trying", what, why);
    if (strcmp(trouble, session->trouble) != 0)
        warnx("%s", (char *)memcpy(session->trouble, trouble, sizeof(trouble)));
}

static uint64_t read_boot(void)
{
    char id[BOOT_ID_SIZE];

    proc_read_boot_id(id);
    return hash_bytes(0, id, strlen(id));
}

static void session_connect(struct session *session, const char *address)
{
    Wire__Scanner hello = WIRE__SCANNER__INIT;
    char what[160];

    hello.bpf = sampler_has_bpf(session->sampler);
    hello.takes_fresh = true;
    hello.all_users = session->sampler->reads_all_users;
    hello.bpf_fault = session->sampler->bpf_fault;
    hello.boot = session->boot;
    const int error = link_open(&session->link, address, &hello);
    if (error) {
        snprintf(what, sizeof(what), "cannot connect to %s",
                 address ? address : ADDRESS_DEFAULT_PATH);
        session_log_trouble(session, what, strerror(-error));
        session->hangups = 0;
        return;
    }

    const uint64_t opened_at = clock_ns(CLOCK_MONOTONIC);
    if (session->was_connected && session_period(session) >= HEAD_START)
        session->paused_until = opened_at + HEAD_START;
    session->was_connected = true;
    session_serve(session);

    const bool was_brief = clock_ns(CLOCK_MONOTONIC) - opened_at < 2 * HEAD_START;
    session->hangups = was_brief ? session->hangups + 1 : 0;
    if (!was_brief)
        session->trouble[0] = '\0';
    if (session->link.refusal[0])
        session_log_trouble(session, "the daemon refuses samples", session->link.refusal);
    else if (session->hangups > 1)
        session_log_trouble(session, "the daemon hangs up at the first sample",
                            "it may be older than version 1.1");
    link_close(&session->link);
    report_clear(&session->report);
}

void session_run(struct sampler *sampler, const char *address, uint64_t interval)
{
    struct session session = {
        .sampler = sampler, .link.fd = -1, .interval = interval, .boot = read_boot()};

    report_init(&session.report, session_on_scan, &session);
    for (;;) {
        session_feed_watchdog(&session, clock_ns(CLOCK_MONOTONIC));
        session_connect(&session, address);
        /* Each connection costs a whole sample, so a daemon that wants none is tried less often. */
        const struct timespec pause = timespec_from_ns(
            session.hangups > 3 ? IDLE_INTERVAL
                                : min_u64(RECONNECT_PAUSE, session_period(&session)));
        nanosleep(&pause, NULL);
    }
}
