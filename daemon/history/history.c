/* The two sides of history: the event loop's, and the thread that owns the store. */
#include "daemon/history/history.h"

#include "common/list.h"
#include "common/proc.h"
#include "daemon/base/log.h"
#include "proto/arena.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define RETRY_INTERVAL NS_PER_S
#define SUSPEND_CHECK_INTERVAL (10 * NS_PER_MS)
#define SUSPEND_MIN NS_PER_S /* a shorter one makes no gap */

enum {
    QUEUE_WAKE_SIZE = 256 * 1024,
    QUEUE_SIZE_MAX = 16 * 1024 * 1024, /* reached only if the disk hangs */
};

struct row {
    struct list link;
    enum store_row_kind kind;
    alignas(uint64_t) char bytes[]; /* the struct that `kind` names, then its strings */
};

struct queued_question {
    struct list link;
    struct history_viewer viewer;
    history_answer *answer;
    void *context;
    uint8_t *frame;
    size_t frame_size;
    size_t request_size;
    uint8_t request[];
};

struct history {
    int64_t boot_time; /* the history clock when the machine booted */
    pthread_t thread;
    uv_async_t news;
    _Atomic uint64_t bytes;

    /* The event loop's own. */
    void (*on_restart)(void *context);
    void *context;
    int64_t suspended; /* CLOCK_BOOTTIME less CLOCK_MONOTONIC */
    uint64_t next_suspend_check;
    struct fault_words known_fault;

    /* The thread's own. */
    struct store *store;
    bool needs_maintenance;
    uint64_t retry_at; /* CLOCK_MONOTONIC; 0: there is no fault */

    /* Shared. The lock is never held across disk work or a callback. */
    pthread_mutex_t lock;
    pthread_cond_t wake;
    struct list rows, questions, answers;
    size_t queued_size;
    int64_t dropping_since; /* 0: no row has been dropped */
    bool must_commit, must_stop, must_restart;
    struct fault_words fault;
};

/* What the thread takes on in one turn. */
struct turn {
    struct timestamp now;
    struct list rows;
    struct queued_question *question; /* one, so that commits come between slow ones */
    int64_t dropping_since;
    bool commit, stop;
};

static void list_take_all(struct list *to, struct list *from)
{
    list_init(to);
    if (!list_is_empty(from)) {
        list_append(from, to);
        list_remove(from);
    }
}

/* ---- The thread ---- */

static bool history_has_work(const struct history *history)
{
    return history->must_commit || history->must_stop || history->needs_maintenance ||
           history->queued_size >= QUEUE_WAKE_SIZE || !list_is_empty(&history->questions) ||
           (history->retry_at && clock_ns(CLOCK_MONOTONIC) >= history->retry_at);
}

static void history_await_turn(struct history *history, struct turn *turn)
{
    const struct timespec retry_at = timespec_from_ns(history->retry_at);

    pthread_mutex_lock(&history->lock);
    while (!history_has_work(history)) {
        if (history->retry_at)
            pthread_cond_clockwait(&history->wake, &history->lock, CLOCK_MONOTONIC, &retry_at);
        else
            pthread_cond_wait(&history->wake, &history->lock);
    }

    *turn = (struct turn){
        .now = timestamp_now(history->boot_time),
        .dropping_since = history->dropping_since,
        .commit = history->retry_at ? clock_ns(CLOCK_MONOTONIC) >= history->retry_at
                                    : history->must_commit,
        .stop = history->must_stop && list_is_empty(&history->questions),
    };
    list_take_all(&turn->rows, &history->rows);
    if (!list_is_empty(&history->questions))
        turn->question =
            container_of(list_shift(&history->questions), struct queued_question, link);
    history->queued_size = 0;
    history->dropping_since = 0;
    history->must_commit = false;
    pthread_mutex_unlock(&history->lock);
}

static void question_answer(struct queued_question *question, struct store *store)
{
    struct arena arena = {0};
    const Wire__Request *request =
        arena_unpack(&arena, &wire__request__descriptor, question->request, question->request_size);

    if (request)
        question->frame = store_answer(store, request, &question->viewer, &question->frame_size);
    arena_clear(&arena);
}

/* Wakes the event loop only if there is something for it to do. */
static void history_publish(struct history *history, struct queued_question *answered)
{
    const struct history_status status = store_status(history->store);
    const bool lost = store_take_loss(history->store);

    history->bytes = status.bytes;
    if (!*status.fault->text)
        history->retry_at = 0;
    else if (!history->retry_at)
        history->retry_at = clock_ns(CLOCK_MONOTONIC) + RETRY_INTERVAL;

    pthread_mutex_lock(&history->lock);
    const bool is_news = answered || lost || strcmp(history->fault.text, status.fault->text) != 0;
    if (answered)
        list_append(&history->answers, &answered->link);
    history->must_restart |= lost;
    history->fault = *status.fault;
    pthread_mutex_unlock(&history->lock);

    if (is_news)
        uv_async_send(&history->news);
}

static void history_take_turn(struct history *history, struct turn *turn)
{
    struct store *store = history->store;

    list_for_each (struct row, row, &turn->rows, link) {
        store_put(store, row->kind, row->bytes);
        free(row);
    }
    if (turn->dropping_since)
        store_interrupt(store, turn->dropping_since, turn->now);
    store_advance(store, turn->now);

    if (turn->commit) {
        store_commit(store);
        history->needs_maintenance = true;
        history->retry_at = 0;
    }
    if (turn->question)
        question_answer(turn->question, store);
    history_publish(history, turn->question);

    if (history->needs_maintenance) {
        history->needs_maintenance = store_maintain(store);
        history_publish(history, NULL);
    }
}

static void *history_work(void *context)
{
    struct history *history = context;
    struct turn turn;

    pthread_setname_np(pthread_self(), "history");
    do {
        history_await_turn(history, &turn);
        history_take_turn(history, &turn);
    } while (!turn.stop);
    store_free(history->store);
    return NULL;
}

/* ---- The event loop ---- */

static void history_on_news(uv_async_t *news)
{
    struct history *history = news->data;
    struct list answers;

    pthread_mutex_lock(&history->lock);
    list_take_all(&answers, &history->answers);
    history->known_fault = history->fault;
    const bool restart = history->must_restart;
    history->must_restart = false;
    pthread_mutex_unlock(&history->lock);

    if (restart && !history->must_stop && history->on_restart)
        history->on_restart(history->context);
    list_for_each (struct queued_question, question, &answers, link) {
        question->answer(question->context, question->frame, question->frame_size);
        free(question);
    }
}

static void history_on_closed(uv_handle_t *news)
{
    struct history *history = news->data;

    list_for_each (struct row, row, &history->rows, link)
        free(row);
    pthread_cond_destroy(&history->wake);
    pthread_mutex_destroy(&history->lock);
    free(history);
}

static void history_signal(struct history *history, bool *flag)
{
    pthread_mutex_lock(&history->lock);
    *flag = true;
    pthread_mutex_unlock(&history->lock);
    pthread_cond_signal(&history->wake);
}

/* Signals are for the event loop. */
static int history_start_thread(struct history *history)
{
    sigset_t all;
    sigset_t before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    const int error = pthread_create(&history->thread, NULL, history_work, history);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return -error;
}

int history_open(struct history **out, uv_loop_t *loop, const struct history_options *options)
{
    const struct timestamp start = timestamp_now(0);
    char boot_id[BOOT_ID_SIZE];

    struct history *history = malloc(sizeof(*history));
    if (!history) {
        log_error("cannot keep history: out of memory");
        return -ENOMEM;
    }
    *history = (struct history){
        .boot_time = start.wall - start.uptime,
        .on_restart = options->on_restart,
        .context = options->context,
        .suspended = start.uptime - (int64_t)clock_ns(CLOCK_MONOTONIC),
        .needs_maintenance = true,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .wake = PTHREAD_COND_INITIALIZER,
    };
    list_init(&history->rows);
    list_init(&history->questions);
    list_init(&history->answers);
    proc_read_boot_id(boot_id);
    boot_id[strcspn(boot_id, "\n")] = '\0';

    int result = store_new(&history->store, options, boot_id, timestamp_now(history->boot_time));
    if (result < 0) {
        free(history);
        return result;
    }
    /* It cannot fail: a loop has its descriptor for this from the start. */
    uv_async_init(loop, &history->news, history_on_news);
    history->news.data = history;
    history_publish(history, NULL);
    history->known_fault = history->fault;

    result = history_start_thread(history);
    if (result < 0) {
        store_free(history->store);
        uv_close((uv_handle_t *)&history->news, history_on_closed);
        log_error("cannot start the thread that keeps history: %s", strerror(-result));
        return result;
    }
    *out = history;
    return 0;
}

void history_close(struct history *history)
{
    if (!history)
        return;
    history_signal(history, &history->must_stop);
    pthread_join(history->thread, NULL);
    history_on_news(&history->news);
    uv_close((uv_handle_t *)&history->news, history_on_closed);
}

/*
 * Queues a copy of `value`. Each of `texts` points to a string member of it, which is changed to
 * point to the copy's string.
 */
static void history_put(struct history *history, enum store_row_kind kind, const void *value,
                        size_t value_size, const char **const *texts, size_t text_count)
{
    size_t size = sizeof(struct row) + value_size;

    for (size_t i = 0; i < text_count; i++)
        size += strlen(*texts[i]) + 1;

    struct row *row = malloc(size);
    if (row) {
        char *end = row->bytes + value_size;
        for (size_t i = 0; i < text_count; i++) {
            const char *text = *texts[i];
            *texts[i] = end;
            end = stpcpy(end, text) + 1;
        }
        row->kind = kind;
        memcpy(row->bytes, value, value_size);
    }

    pthread_mutex_lock(&history->lock);
    if (!history->dropping_since && (!row || history->queued_size > QUEUE_SIZE_MAX))
        history->dropping_since = timestamp_now(history->boot_time).time;
    if (row && !history->dropping_since) {
        list_append(&history->rows, &row->link);
        history->queued_size += size;
    } else {
        free(row);
    }
    const bool wake = history->queued_size >= QUEUE_WAKE_SIZE;
    pthread_mutex_unlock(&history->lock);
    if (wake)
        pthread_cond_signal(&history->wake);
}

static void history_look_for_suspend(struct history *history)
{
    /* In this order a delay can only make the difference too small, and it never shrinks. */
    const int64_t uptime = (int64_t)clock_ns(CLOCK_BOOTTIME);
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);
    const int64_t slept = uptime - (int64_t)now - history->suspended;

    history->suspended += max_i64(slept, 0);
    history->next_suspend_check = now + SUSPEND_CHECK_INTERVAL;
    if (slept >= SUSPEND_MIN) {
        const int64_t woke = history->boot_time + uptime;
        history_put(history, STORE_SUSPEND, &(struct history_suspend){woke - slept, woke},
                    sizeof(struct history_suspend), NULL, 0);
    }
}

int64_t history_time(struct history *history, uint64_t monotonic)
{
    if (monotonic >= history->next_suspend_check)
        history_look_for_suspend(history);
    return history->boot_time + history->suspended + (int64_t)monotonic;
}

void history_put_scanner(struct history *history, const struct history_scanner *scanner)
{
    history_put(history, STORE_SCANNER, scanner, sizeof(*scanner), NULL, 0);
}

void history_put_gpu(struct history *history, const struct history_gpu *gpu)
{
    history_put(history, STORE_GPU, gpu, sizeof(*gpu), NULL, 0);
}

void history_put_run(struct history *history, const struct history_run *run)
{
    struct history_run copy = *run;
    const char **const texts[] = {&copy.name,   &copy.unit,      &copy.application, &copy.engine,
                                  &copy.source, &copy.container, &copy.pod,         &copy.job};

    history_put(history, STORE_RUN, &copy, sizeof(copy), texts, ARRAY_SIZE(texts));
}

void history_put_point(struct history *history, const struct history_point *point)
{
    history_put(history, STORE_POINT, point, sizeof(*point), NULL, 0);
}

void history_put_run_point(struct history *history, const struct history_run_point *point)
{
    history_put(history, STORE_RUN_POINT, point, sizeof(*point), NULL, 0);
}

void history_put_failure(struct history *history, const struct history_failure *failure)
{
    struct history_failure copy = *failure;
    const char **texts[2 * HISTORY_HOLDERS_MAX];

    for (size_t i = 0; i < HISTORY_HOLDERS_MAX; i++) {
        texts[2 * i] = &copy.holders[i].name;
        texts[2 * i + 1] = &copy.holders[i].source;
    }
    history_put(history, STORE_FAILURE, &copy, sizeof(copy), texts,
                2 * min_u64(copy.holder_count, HISTORY_HOLDERS_MAX));
}

void history_commit(struct history *history)
{
    history_look_for_suspend(history);
    history_signal(history, &history->must_commit);
}

int history_ask(struct history *history, const Wire__Request *request,
                const struct history_viewer *viewer, history_answer *answer, void *context)
{
    /* Only this thread sets the flag: an answer given during history_close() may ask again. */
    if (history->must_stop)
        return -ESHUTDOWN;

    history_look_for_suspend(history);
    struct queued_question *question =
        malloc(sizeof(*question) + wire__request__get_packed_size(request));
    if (!question)
        return -ENOMEM;
    *question = (struct queued_question){.viewer = *viewer, .answer = answer, .context = context};
    question->request_size = wire__request__pack(request, question->request);

    pthread_mutex_lock(&history->lock);
    list_append(&history->questions, &question->link);
    pthread_mutex_unlock(&history->lock);
    pthread_cond_signal(&history->wake);
    return 0;
}

struct history_status history_status(const struct history *history)
{
    return (struct history_status){.fault = &history->known_fault, .bytes = history->bytes};
}
