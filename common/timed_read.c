#include "common/timed_read.h"

#include "common/list.h"
#include "common/util.h"

#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

/* Reads tend to hang together, so once one is overdue the next are given less time. */
#define PATIENCE (500 * NS_PER_MS)
#define SHORT_PATIENCE (50 * NS_PER_MS)

enum {
    OVERDUE_MAX = 32 /* for each GPU, and for the reads of no GPU */
};

/* A thread that does one read at a time. */
struct reader {
    struct list link; /* on `overdue` */
    sem_t asked, answered;
    struct read_id id;
    uint64_t asked_at;
    bool has_answered;
    void (*task)(void *data); /* NULL: the thread is to end */
    alignas(max_align_t) char data[TIMED_READ_SIZE_MAX];
};

static struct reader *idle;
static struct list overdue = {&overdue, &overdue};

static void *reader_main(void *argument)
{
    struct reader *reader = argument;

    for (;;) {
        if (sem_wait(&reader->asked) < 0)
            continue;
        if (!reader->task)
            break;
        reader->task(reader->data);
        sem_post(&reader->answered);
    }
    free(reader);
    return NULL;
}

static struct reader *reader_new(void)
{
    struct reader *reader = malloc(sizeof(*reader));
    pthread_t thread;

    if (!reader)
        return NULL;
    sem_init(&reader->asked, false, 0);
    sem_init(&reader->answered, false, 0);
    if (pthread_create(&thread, NULL, reader_main, reader) != 0) {
        free(reader);
        return NULL;
    }
    pthread_detach(thread);
    return reader;
}

static bool reader_has_answered(struct reader *reader)
{
    reader->has_answered = reader->has_answered || sem_trywait(&reader->answered) == 0;
    return reader->has_answered;
}

/* For an overdue one that has answered. */
static void reader_retire(struct reader *reader)
{
    list_remove(&reader->link);
    reader->task = NULL;
    sem_post(&reader->asked);
}

static bool reader_await(struct reader *reader)
{
    const struct timespec limit =
        timespec_from_ns(reader->asked_at + (list_is_empty(&overdue) ? PATIENCE : SHORT_PATIENCE));

    while (sem_clockwait(&reader->answered, CLOCK_MONOTONIC, &limit) < 0)
        if (errno != EINTR)
            return false;
    return true;
}

bool timed_read_run(struct read_id id, void (*task)(void *data), void *data, size_t size)
{
    size_t others = 0;

    list_for_each (struct reader, reader, &overdue, link) {
        if (reader->id.gpu != id.gpu)
            continue;
        if (reader->id.pid != id.pid || reader->id.what != id.what) {
            others++;
            continue;
        }
        if (!reader_has_answered(reader))
            return false;
        memcpy(data, reader->data, size);
        reader_retire(reader);
        return true;
    }
    if (others >= OVERDUE_MAX || (!idle && !(idle = reader_new())))
        return false;

    idle->id = id;
    idle->task = task;
    idle->asked_at = clock_ns(CLOCK_MONOTONIC);
    idle->has_answered = false;
    memcpy(idle->data, data, size);
    sem_post(&idle->asked);
    if (!reader_await(idle)) {
        list_append(&overdue, &idle->link);
        idle = NULL;
        return false;
    }
    memcpy(data, idle->data, size);
    return true;
}

void timed_reads_end_sample(void)
{
    list_for_each (struct reader, reader, &overdue, link) {
        if (reader->has_answered)
            reader_retire(reader);
        else
            reader_has_answered(reader);
    }
}

size_t timed_reads_list_stuck(uint64_t time, struct read_id *ids, size_t room)
{
    size_t count = 0;

    list_for_each (struct reader, reader, &overdue, link)
        if (count < room && reader->asked_at < time && !reader->has_answered)
            ids[count++] = reader->id;
    return count;
}
