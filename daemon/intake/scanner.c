#include "daemon/intake/scanner.h"

#include "common/text.h"
#include "daemon/base/log.h"
#include "daemon/base/side_table.h"
#include "daemon/ledger/api/sample.h"

#include <inttypes.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    /*
     * The kernel counts an allocation before the layer dates it, and a free after. So a sample is
     * held against what the layer counted from this long before it until this long after.
     */
    SLACK_MS = 50,
    FASTER_MS = 3000,
    FASTER_RENEWAL_MS = 1000,
    /* Whoever fails or asks without pause must not have the scanner sample without pause. */
    HURRY_PAUSE_MS = 250,
    STATUS_ITEMS_MAX = 64,
};

static void scanner_order(const struct scanner *scanner, Wire__ScanOrder *order)
{
    Wire__Reply reply = WIRE__REPLY__INIT;

    reply.scan_order = order;
    connection_queue_reply(scanner->connection, &reply);
    connection_flush(scanner->connection);
}

bool scanner_covers(const struct scanner *scanner, uint32_t uid)
{
    return scanner->connection && scanner->sampled_at &&
           (scanner->all_users || scanner->connection->peer.uid == uid);
}

void scanner_sample_faster(struct scanner *scanner)
{
    const uint64_t now = clock_ns(CLOCK_MONOTONIC);
    Wire__ScanOrder order = WIRE__SCAN_ORDER__INIT;

    if (!scanner->connection || now - scanner->sped_up_at < FASTER_RENEWAL_MS * NS_PER_MS)
        return;
    scanner->sped_up_at = now;
    order.watch_ms = FASTER_MS;
    scanner_order(scanner, &order);
}

static void scanner_on_hurry_timer(uv_timer_t *timer)
{
    struct scanner *scanner = container_of(timer, struct scanner, hurry_timer);
    Wire__ScanOrder order = WIRE__SCAN_ORDER__INIT;

    order.now = scanner->is_urgent;
    order.fresh = true;
    scanner->is_urgent = false;
    scanner->hurried_at = uv_now(timer->loop);
    if (scanner->connection)
        scanner_order(scanner, &order);
}

static void scanner_hurry(struct scanner *scanner)
{
    uv_timer_t *timer = &scanner->hurry_timer;
    const uint64_t since = uv_now(timer->loop) - scanner->hurried_at;

    if (!uv_is_active((uv_handle_t *)timer))
        uv_timer_start(timer, scanner_on_hurry_timer,
                       HURRY_PAUSE_MS - min_u64(since, HURRY_PAUSE_MS), 0);
}

bool scanner_sample_afresh(struct scanner *scanner)
{
    if (!scanner->connection || !scanner->takes_fresh)
        return false;
    scanner_hurry(scanner);
    return true;
}

bool scanner_has_sampled_since(const struct scanner *scanner, uint64_t time, uint64_t now)
{
    return scanner->began_at >= time && scanner->latest_time <= now;
}

/* At once, and not in the failure's turn: whoever took the memory may not keep it for long. */
static void scanner_on_batch(struct observer *observer, struct program *program,
                             const Wire__Batch *batch)
{
    struct scanner *scanner = container_of(observer, struct scanner, observer);

    (void)program;
    if (batch->n_failures && scanner->connection) {
        scanner->is_urgent = true;
        scanner_hurry(scanner);
    }
}

/*
 * The scanner is silent about a process whose figures stay the same. But `other` is a difference,
 * so it must be worked out again if the layer's side has changed.
 */
static void scanner_restate(struct scanner *scanner, struct program *program)
{
    Wire__ScanOrder order = WIRE__SCAN_ORDER__INIT;

    if (!scanner->connection || side_table_find(&scanner->restating, program))
        return;
    side_table_obtain(&scanner->restating, program, sizeof(struct map_entry));
    order.restate = &program->pid;
    order.n_restate = 1;
    scanner_order(scanner, &order);
}

static void scanner_after_change(struct observer *observer, struct program *program,
                                 const struct change *change)
{
    struct scanner *scanner = container_of(observer, struct scanner, observer);

    if (change->kind == CHANGE_SUMMARY || change->kind == CHANGE_DISCONNECT)
        scanner_restate(scanner, program);
    if (change->kind == CHANGE_SCAN_END)
        scanner->applied_at = change->time - SLACK_MS * NS_PER_MS;
    if (change->kind != CHANGE_SAMPLE)
        return;
    side_table_remove(&scanner->restating, program);
    const uint64_t began = ((const struct sample *)change->detail)->began;
    if (process_layer_changed_since(program->process, began))
        scanner_restate(scanner, program);
}

static void scanner_before_change(struct observer *observer, struct program *program,
                                  const struct change *change)
{
    struct scanner *scanner = container_of(observer, struct scanner, observer);

    if (change->kind == CHANGE_EXIT)
        side_table_remove(&scanner->restating, program);
}

static void scanner_submit(struct scanner *scanner, struct change_list *list, struct change change)
{
    change.time = scanner->latest_time;
    list->changes[list->count++] = change;
    intake_submit(scanner->tracker->intake, list);
}

static char *arena_clean_string(struct arena *arena, const char *text)
{
    char clean[TEXT_SIZE];

    text_clean(clean, sizeof(clean), text);
    return arena_string(arena, clean);
}

static void scanner_keep_status(struct scanner *scanner, const Wire__ScanStatus *reported)
{
    struct arena *arena = &scanner->status_arena;

    arena_clear(arena);
    Wire__ScanStatus *status = scanner->status =
        arena_message(arena, &wire__scan_status__descriptor);
    if (!status)
        return;
    status->kfd_refuses = reported->kfd_refuses;
    status->unheld = reported->unheld;
    scanner->tracker->intake->unheld.is_known =
        reported->unheld == WIRE__UNHELD_STATE__UNHELD_STATE_KNOWN;
    for (size_t i = 0; i < min_u64(reported->n_gpus, STATUS_ITEMS_MAX); i++) {
        Wire__KernelGpu *gpu =
            ARENA_APPEND(arena, status->gpus, status->n_gpus, &wire__kernel_gpu__descriptor);
        if (!gpu)
            return;
        gpu->name = arena_clean_string(arena, reported->gpus[i]->name);
        gpu->driver = arena_clean_string(arena, reported->gpus[i]->driver);
        gpu->pci = arena_clean_string(arena, reported->gpus[i]->pci);
        gpu->sources = reported->gpus[i]->sources;
    }
    for (size_t i = 0; i < min_u64(reported->n_stuck, STATUS_ITEMS_MAX); i++) {
        Wire__StuckSource *stuck =
            ARENA_APPEND(arena, status->stuck, status->n_stuck, &wire__stuck_source__descriptor);
        if (!stuck)
            return;
        stuck->source = reported->stuck[i]->source;
        stuck->pid = reported->stuck[i]->pid;
    }
}

static const char *scanner_take(struct connection *connection, const Wire__Message *message)
{
    struct scanner *scanner = connection->session;
    if (!scanner) /* it is not known yet whether this user may scan */
        return NULL;

    struct tracker *tracker = scanner->tracker;
    const Wire__Scan *frame = message->scan;
    const char *fault = scan_add(&scanner->scan, tracker, frame);
    if (fault || !frame->last)
        return fault;

    struct change_list *end = change_list_new(NULL, 1);
    if (!end)
        return "the daemon is out of memory";
    scanner->sampled_at = tracker_own_time(tracker, frame->time, clock_ns(CLOCK_MONOTONIC));
    scanner->latest_time =
        max_u64(scanner->latest_time, scanner->sampled_at + SLACK_MS * NS_PER_MS);
    scanner->began_at = tracker_own_time(tracker, frame->began, scanner->sampled_at);
    text_clean(scanner->nvml_fault, TEXT_SIZE, frame->nvml_fault);
    if (frame->status)
        scanner_keep_status(scanner, frame->status);
    fault = scan_submit(&scanner->scan, tracker, scanner->latest_time, SLACK_MS * NS_PER_MS);
    scanner_submit(scanner, end,
                   (struct change){
                       .kind = CHANGE_SCAN_END,
                       .latest = scanner->began_at,
                       .handle = scanner->all_users ? COVERS_ALL : connection->peer.uid,
                   });
    intake_keep_up(tracker->intake);
    return fault;
}

static void scanner_let_go(struct scanner *scanner)
{
    scanner->connection->session = NULL;
    scanner->connection = NULL;
    scanner->left_at = clock_ns(CLOCK_MONOTONIC);
    scanner->status = NULL;
    arena_clear(&scanner->status_arena);
    scan_clear(&scanner->scan, scanner->tracker->intake->ledger);
    unheld_clear(&scanner->tracker->intake->unheld);
    map_clear(&scanner->restating);
}

static void scanner_forget(struct connection *connection)
{
    struct scanner *scanner = connection->session;

    log_limited("the scanner has gone; programs without the layer are no longer counted");
    scanner_let_go(scanner);
    scanner->latest_time = max_u64(scanner->latest_time, tracker_time_of_death(scanner->tracker));
    scanner_submit(scanner, scanner->gone_changes, (struct change){.kind = CHANGE_SCANNER_GONE});
    scanner->gone_changes = NULL;
}

static void scanner_refuse(struct connection *connection, Wire__Status status, const char *reason)
{
    log_limited("refused a scanner of uid %" PRIu32 ": %s", connection->peer.uid, reason);
    connection->all->users->refusals++;
    connection_fail(connection, 0, status, reason);
    connection_end(connection);
}

static void account_ask(uint32_t unused, char answer[LOOKUP_ANSWER_SIZE])
{
    struct passwd account, *found;
    char texts[4096];

    (void)unused;
    if (getpwnam_r("vkmem-scanner", &account, texts, sizeof(texts), &found) == 0 && found)
        snprintf(answer, LOOKUP_ANSWER_SIZE, "%" PRIu32, (uint32_t)account.pw_uid);
}

static bool scanner_trusts(const struct scanner *scanner, uint32_t uid)
{
    return uid == 0 || uid == geteuid() || uid == scanner->account;
}

/* Those who waited for the answer have had their frames dropped, and so must connect anew. */
static void account_take(void *context, uint32_t unused, const char *answer)
{
    struct scanner *scanner = context;

    (void)unused;
    scanner->account = (uint32_t)strtoul(answer, NULL, 10);
    scanner->seeks_account = false;
    list_for_each (struct connection, connection, &scanner->tracker->server->connections.live,
                   link) {
        if (connection->handler != &scanner->handler || connection->session)
            continue;
        if (scanner_trusts(scanner, connection->peer.uid))
            connection_end(connection);
        else
            scanner_refuse(
                connection, WIRE__STATUS__STATUS_DENIED,
                "vkmemd takes samples only from root, the user vkmem-scanner, or its own user");
    }
}

/* At the start, and for each stranger: the account may come later, with the scanner's package. */
static bool scanner_seek_account(struct scanner *scanner)
{
    static const struct lookup_kind kind = {account_ask, account_take};
    struct user *self = users_obtain(scanner->tracker->intake->users, geteuid());

    if (self && !scanner->seeks_account)
        scanner->seeks_account = lookup_start(&scanner->tracker->lookups, self, &kind, 0, scanner);
    return scanner->seeks_account;
}

static void scanner_attach(struct scanner *scanner, struct connection *connection,
                           const Wire__Scanner *reported)
{
    struct connection *present = scanner->connection;

    if (!scanner_trusts(scanner, connection->peer.uid)) {
        if (!scanner_seek_account(scanner))
            connection_end(connection);
        return;
    }
    if (present) {
        connection_read(present);
        if (!present->ended && (scanner->all_users || !reported->all_users)) {
            scanner_refuse(connection, WIRE__STATUS__STATUS_BUSY, "vkmemd has a scanner already");
            return;
        }
        connection_end(present);
        scanner_forget(present);
    }
    scanner->gone_changes = change_list_new(NULL, 1);
    if (!scanner->gone_changes) {
        connection_end(connection);
        return;
    }
    connection->session = scanner;
    scanner->connection = connection;
    scanner->scan.boot = reported->boot;
    scanner->bpf = reported->bpf;
    scanner->all_users = reported->all_users;
    scanner->takes_fresh = reported->takes_fresh;
    scanner->sampled_at = scanner->sped_up_at = 0;
    scanner->nvml_fault[0] = '\0';
    text_clean(scanner->bpf_fault, TEXT_SIZE, reported->bpf_fault);
}

static bool scanner_greet(struct handler *handler, struct connection *connection,
                          const Wire__Hello *hello)
{
    if (hello->scanner)
        scanner_attach(container_of(handler, struct scanner, handler), connection, hello->scanner);
    return hello->scanner;
}

void scanner_open(struct scanner *scanner, uv_loop_t *loop, struct tracker *tracker)
{
    *scanner = (struct scanner){
        .handler = {.body = WIRE__MESSAGE__BODY_SCAN,
                    .greet = scanner_greet,
                    .take = scanner_take,
                    .forget = scanner_forget},
        .observer = {.on_batch = scanner_on_batch,
                     .before_change = scanner_before_change,
                     .after_change = scanner_after_change},
        .tracker = tracker,
    };
    map_init(&scanner->restating);
    uv_timer_init(loop, &scanner->hurry_timer);
    intake_observe(tracker->intake, &scanner->observer);
    scanner_seek_account(scanner);
}

void scanner_close(struct scanner *scanner)
{
    if (scanner->connection)
        scanner_let_go(scanner);
    change_list_free(scanner->gone_changes);
    uv_close((uv_handle_t *)&scanner->hurry_timer, NULL);
}
