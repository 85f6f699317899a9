#include "client/ctl/commands/trace/recorder.h"

#include "client/ctl/commands/trace/perfetto.h"
#include "client/ctl/input/period.h"
#include "client/ctl/output/format.h"
#include "client/lib/query.h"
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

struct recorder {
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
static struct track *recorder_track(struct recorder *recorder, int64_t time, uint32_t gpu,
                                    const struct perfetto_process *process)
{
    const uint32_t pid = process ? process->pid : 0;

    const uint64_t key = (uint64_t)gpu << 32 | pid;
    struct track *track = map_find(&recorder->tracks, key);
    if (track)
        return track;

    track = map_obtain(&recorder->tracks, key, sizeof(*track));
    if (!track) {
        recorder->out_of_memory = true;
        return NULL;
    }
    track->counter = (struct perfetto_counter){.gpu = gpu, .pid = pid};
    if (process)
        perfetto_name_process(recorder->out, time, *process);
    return track;
}

static void recorder_set(struct recorder *recorder, struct track *track, int64_t time,
                         uint64_t value)
{
    if (track)
        perfetto_update_counter(recorder->out, &track->counter, time, value);
}

/* Events later than a snapshot may be read together with it, and are handled first. */
static void recorder_seed(struct recorder *recorder, struct track *track, int64_t time,
                          uint64_t value)
{
    if (!track)
        return;
    track->generation = recorder->generation;
    if (track->counter.time <= time)
        recorder_set(recorder, track, time, value);
}

static void recorder_on_event(const Wire__Event *event, void *data)
{
    struct recorder *recorder = data;

    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_LOST) {
        recorder->lost += event->count;
        recorder->stale = true;
        return;
    }

    const int64_t time = event->time > recorder->start ? event->time : recorder->start;
    recorder_set(recorder, recorder_track(recorder, time, event->gpu, NULL), time, event->gpu_used);
    if (!event->pid)
        return;

    const bool all_sampled = event->sampled && event->size == event->rss;
    const struct perfetto_process process = {event->pid, event->uid, event->process,
                                             all_sampled ? "kernel" : "", event->sampled};
    struct track *track = recorder_track(recorder, time, event->gpu, &process);
    /* The pid may be a reused one. */
    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_DEVICE_CREATED)
        perfetto_name_process(recorder->out, time, process);
    if (event->kind == WIRE__EVENT_KIND__EVENT_KIND_FOLDED && event->size > event->rss)
        recorder_set(recorder, track, time, event->size);
    recorder_set(recorder, track, time, event->rss);
}

/*
 * A snapshot lists every user's processes, but one whose events we do not get would stand still in
 * the trace. Only the daemon knows what we may see, and it tells by refusing.
 */
static int recorder_learn_access(struct recorder *recorder, const Wire__Snapshot *snapshot)
{
    for (size_t i = 0; i < snapshot->n_processes && recorder->access == ACCESS_UNKNOWN; i++) {
        if (snapshot->processes[i]->uid == geteuid())
            continue;
        const int error =
            query_objects(recorder->connection, snapshot->processes[i]->pid, 0, true, NULL);
        if (!error || error == -EACCES)
            recorder->access = error ? ACCESS_OWN_USER : ACCESS_ALL_USERS;
        else if (error != -ESRCH)
            return error;
    }
    return 0;
}

static void recorder_apply(struct recorder *recorder, const Wire__Snapshot *snapshot)
{
    const int64_t time = snapshot->time;

    recorder->generation++;
    for (size_t i = 0; i < snapshot->n_gpus; i++) {
        const Wire__Gpu *gpu = snapshot->gpus[i];
        recorder_seed(recorder, recorder_track(recorder, time, gpu->id, NULL), time, gpu->used);
    }
    for (size_t i = 0; i < snapshot->n_processes; i++) {
        const Wire__Process *process = snapshot->processes[i];
        if (!process->pid || (process->uid != geteuid() && recorder->access != ACCESS_ALL_USERS))
            continue;

        const struct perfetto_process named = {
            process->pid, process->uid, process->name, process->source,
            process->usage->other && process->usage->other->value};
        for (size_t j = 0; j < process->n_gpus; j++) {
            struct track *track = recorder_track(recorder, time, process->gpus[j]->gpu, &named);
            recorder_seed(recorder, track, time, process->gpus[j]->usage->rss);
        }
    }
    map_for_each (struct track, track, &recorder->tracks) {
        if (track->generation != recorder->generation && track->counter.time <= time) {
            recorder_set(recorder, track, time, 0);
            map_remove(&recorder->tracks, track->entry.key);
        }
    }
}

/* Sets every counter from a snapshot, whose answer also brings all the events before it. */
static int recorder_sync(struct recorder *recorder)
{
    SCOPED_REPLY(reply);
    int error = query_snapshot(recorder->connection, &reply);
    if (error)
        return error;

    recorder->stale = false;
    error = recorder_learn_access(recorder, reply->snapshot);
    recorder_apply(recorder, reply->snapshot);
    return error;
}

static int recorder_follow(struct recorder *recorder, int signals)
{
    struct pollfd watched[] = {
        {.fd = signals, .events = POLLIN},
        {.fd = connection_fd(recorder->connection), .events = POLLIN},
    };

    while (!recorder->out_of_memory && fflush(recorder->out) == 0 && !ferror(recorder->out)) {
        if (poll(watched, ARRAY_SIZE(watched), -1) < 0)
            continue;
        if (watched[0].revents)
            return recorder_sync(recorder);

        int error = connection_dispatch(recorder->connection);
        if (!error && recorder->stale)
            error = recorder_sync(recorder);
        if (error)
            return error;
    }
    return 0;
}

/* A viewer draws a counter only as far as its last value. */
static void recorder_finish(struct recorder *recorder)
{
    const int64_t now = (int64_t)clock_ns(CLOCK_REALTIME);

    map_for_each (struct track, track, &recorder->tracks)
        if (track->counter.value)
            perfetto_write_counter(recorder->out, &track->counter, now, track->counter.value);
    map_clear(&recorder->tracks);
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

enum recorder_result recorder_run(FILE *out, struct connection *connection)
{
    struct recorder recorder = {.out = out, .connection = connection};
    const int signals = open_stop_signals();

    if (signals < 0) {
        command_fail("cannot wait for signals: %s", strerror(errno));
        return RECORDER_FAILED;
    }
    map_init(&recorder.tracks);

    int error = query_subscribe(connection, 0, false);
    if (!error) {
        recorder.start = (int64_t)clock_ns(CLOCK_REALTIME);
        perfetto_begin(out, recorder.start);
        connection_set_event_handler(connection, recorder_on_event, &recorder);
        error = recorder_sync(&recorder);
    }
    if (!error) {
        fputs("vkmemctl: recording; press Ctrl-C to finish\n", stderr);
        error = recorder_follow(&recorder, signals);
    }
    recorder_finish(&recorder);
    connection_set_event_handler(connection, NULL, NULL);
    close(signals);

    period_explain_coverage(
        stderr, &(Wire__Coverage){.restricted = recorder.access == ACCESS_OWN_USER}, "processes");
    if (recorder.lost)
        command_fail("warning: missed %s that came too fast; the counters skip over them",
                     format_plural(recorder.lost, "event", "events").text);
    if (!error && !recorder.out_of_memory)
        return RECORDER_DONE;
    command_fail("%s", error ? connection_error(connection) : "out of memory");
    return recorder.start ? RECORDER_CUT_SHORT : RECORDER_FAILED;
}
