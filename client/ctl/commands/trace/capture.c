#include "client/ctl/commands/trace/capture.h"

#include "client/ctl/commands/trace/perfetto.h"
#include "client/ctl/input/period.h"
#include "client/lib/query.h"
#include "common/format.h"
#include "common/map.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

struct track {
    struct map_entry entry;
    struct perfetto_counter counter;
    uint64_t generation; /* of the last snapshot that had it */
};

enum access {
    ACCESS_UNKNOWN,
    ACCESS_OWN_USER,
    ACCESS_ALL_USERS
};

struct capture {
    FILE *out;
    struct connection *connection;
    struct map tracks;
    uint64_t generation;
    enum access access;
    int64_t start; /* 0 until subscribed */
    uint64_t lost;
    bool stale; /* events were lost since the last snapshot */
    bool out_of_memory;
};

/* Makes the track if need be. `process` is NULL for a whole GPU. Returns NULL without memory. */
static struct track *capture_track(struct capture *capture, int64_t time, uint32_t gpu,
                                   const struct perfetto_process *process)
{
    const uint32_t pid = process ? process->pid : 0;

    const uint64_t key = (uint64_t)gpu << 32 | pid;
    struct track *track = map_find(&capture->tracks, key);
    if (track)
        return track;

    track = map_obtain(&capture->tracks, key, sizeof(*track));
    if (!track) {
        capture->out_of_memory = true;
        return NULL;
    }
    track->counter = (struct perfetto_counter){.gpu = gpu, .pid = pid};
    if (process)
        perfetto_name_process(capture->out, time, *process);
    return track;
}

static void capture_set(struct capture *capture, struct track *track, int64_t time, uint64_t value,
                        uint64_t spilled)
{
    if (!track)
        return;
    perfetto_update_counter(capture->out, &track->counter, time, value);
    perfetto_update_spilled(capture->out, &track->counter, time, spilled);
}

/* Events later than a snapshot may be read together with it, and are handled first. */
static void capture_seed(struct capture *capture, struct track *track, int64_t time, uint64_t value,
                         const Wire__Bytes *spilled)
{
    if (!track)
        return;
    track->generation = capture->generation;
    if (track->counter.time <= time)
        capture_set(capture, track, time, value, spilled ? spilled->value : 0);
}

static void capture_on_event(const Wire__Event *event, void *data)
{
    struct capture *capture = data;

    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_LOST) {
        capture->lost += event->count;
        capture->stale = true;
        return;
    }

    const int64_t time = event->time > capture->start ? event->time : capture->start;
    capture_set(capture, capture_track(capture, time, event->gpu, NULL), time, event->gpu_used,
                event->gpu_spilled);
    if (!event->pid)
        return;

    const bool all_sampled = event->sampled && event->size == event->rss;
    const struct perfetto_process process = {event->pid, event->uid, event->process,
                                             all_sampled ? "kernel" : "", event->sampled};
    struct track *track = capture_track(capture, time, event->gpu, &process);
    /* The pid may be a reused one. */
    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_DEVICE_CREATED)
        perfetto_name_process(capture->out, time, process);
    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_FOLDED && event->size > event->rss)
        capture_set(capture, track, time, event->size, event->spilled);
    capture_set(capture, track, time, event->rss, event->spilled);
}

/*
 * A snapshot lists every user's processes, but one whose events we do not get would stand still in
 * the trace. Only the daemon knows what we may see, and it tells by refusing.
 */
static int capture_learn_access(struct capture *capture, const Wire__Snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->n_processes && capture->access == ACCESS_UNKNOWN; i++) {
        if (snapshot->processes[i]->uid == geteuid())
            continue;
        const int error =
            query_objects(capture->connection, snapshot->processes[i]->pid, 0, true, NULL);
        if (!error || error == -EACCES)
            capture->access = error ? ACCESS_OWN_USER : ACCESS_ALL_USERS;
        else if (error != -ESRCH)
            return error;
    }
    return 0;
}

static void capture_apply(struct capture *capture, const Wire__Snapshot *snapshot)
{
    const int64_t time = snapshot->time;

    capture->generation++;
    for (size_t i = 0; i < snapshot->n_gpus; i++) {
        const Wire__Gpu *gpu = snapshot->gpus[i];
        capture_seed(capture, capture_track(capture, time, gpu->id, NULL), time, gpu->used,
                     gpu->spilled);
    }
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Process *process = snapshot->processes[i];
        if (!process->pid || (process->uid != geteuid() && capture->access != ACCESS_ALL_USERS))
            continue;

        const struct perfetto_process named = {
            process->pid, process->uid, process->name, process->source,
            process->usage->other && process->usage->other->value};
        for (size_t j = 0; j < process->n_gpus; j++) {
            struct track *track = capture_track(capture, time, process->gpus[j]->gpu, &named);
            capture_seed(capture, track, time, process->gpus[j]->usage->rss,
                         process->gpus[j]->usage->spilled);
        }
    }
    map_for_each (struct track, track, &capture->tracks) {
        if (track->generation != capture->generation && track->counter.time <= time) {
            capture_set(capture, track, time, 0, 0);
            map_remove(&capture->tracks, track->entry.key);
        }
    }
}

/* Sets every counter from a snapshot, whose answer also brings all the events before it. */
static int capture_sync(struct capture *capture)
{
    SCOPED_REPLY(reply);
    int error = query_snapshot(capture->connection, &reply);
    if (error)
        return error;

    capture->stale = false;
    error = capture_learn_access(capture, reply->snapshot);
    capture_apply(capture, reply->snapshot);
    return error;
}

static int capture_follow(struct capture *capture, int signals)
{
    struct pollfd watched[] = {
        {.fd = signals, .events = POLLIN},
        {.fd = connection_fd(capture->connection), .events = POLLIN},
    };

    while (!capture->out_of_memory && fflush(capture->out) == 0 && !ferror(capture->out)) {
        if (poll(watched, ARRAY_SIZE(watched), -1) < 0)
            continue;
        if (watched[0].revents)
            return capture_sync(capture);

        int error = connection_dispatch(capture->connection);
        if (!error && capture->stale)
            error = capture_sync(capture);
        if (error)
            return error;
    }
    return 0;
}

static void capture_finish(struct capture *capture)
{
    const int64_t now = (int64_t)clock_ns(CLOCK_REALTIME);

    map_for_each (struct track, track, &capture->tracks)
        perfetto_finish_counter(capture->out, &track->counter, now);
    map_clear(&capture->tracks);
}

static int open_stop_signals(void)
{
    sigset_t stop;

    sigemptyset(&stop);
    sigaddset(&stop, SIGINT);
    sigaddset(&stop, SIGTERM);
    /* A blocked signal arrives even if it is ignored, which would defeat nohup. */
    if (signal(SIGHUP, SIG_IGN) != SIG_IGN)
        sigaddset(&stop, SIGHUP);
    sigprocmask(SIG_BLOCK, &stop, NULL);
    return signalfd(-1, &stop, SFD_CLOEXEC);
}

enum capture_result capture_run(FILE *out, struct connection *connection)
{
    struct capture capture = {.out = out, .connection = connection};
    const int signals = open_stop_signals();

    if (signals < 0) {
        command_fail("cannot wait for signals: %s", strerror(errno));
        return CAPTURE_FAILED;
    }
    map_init(&capture.tracks);

    int error = query_subscribe(connection, 0, false);
    if (!error) {
        capture.start = (int64_t)clock_ns(CLOCK_REALTIME);
        perfetto_begin(out, capture.start);
        connection_set_event_handler(connection, capture_on_event, &capture);
        error = capture_sync(&capture);
    }
    if (!error) {
        fputs("vkmemctl: recording; press Ctrl-C to finish\n", stderr);
        error = capture_follow(&capture, signals);
    }
    capture_finish(&capture);
    connection_set_event_handler(connection, NULL, NULL);
    close(signals);

    period_explain_coverage(
        stderr, &(Wire__Coverage){.restricted = capture.access == ACCESS_OWN_USER}, "processes");
    if (capture.lost)
        command_fail("warning: missed %s that came too fast; the counters skip over them",
                     format_plural(capture.lost, "event", "events").text);
    if (!error && !capture.out_of_memory)
        return CAPTURE_DONE;
    command_fail("%s", error ? connection_error(connection) : "out of memory");
    return capture.start ? CAPTURE_CUT_SHORT : CAPTURE_FAILED;
}
