#include "client/ctl/views/failure.h"

#include "client/ctl/output/display.h"
#include "common/format.h"
#include "proto/alerts.h"
#include "proto/figures.h"

#include <inttypes.h>
#include <string.h>

static const char *failure_class_key(const Wire__Failure *failure)
{
    if (failure->heap_class == WIRE__HEAP_CLASS__HEAP_CLASS_DEVICE_LOCAL)
        return "device_local";
    return failure->heap_class == WIRE__HEAP_CLASS__HEAP_CLASS_HOST ? "host" : "";
}

static void put_holder(struct emitter *out, const Wire__Holder *holder)
{
    const struct figures figures = figures_of_holder(holder);

    emitter_number(out, "pid", holder->pid, holder->pid);
    emitter_text(out, "name", holder->name);
    emitter_number(out, "pss", holder->pss, true);
    emitter_text(out, "source", holder->source);
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
        if (figure != FIGURE_PSS && figure_table[figure].fields[FIELD_HOLDER])
            emitter_figure(out, figure_table[figure].name, figures.of[figure]);
}

void failure_put(struct emitter *out, const Wire__Failure *failure)
{
    emitter_time(out, "time", failure->time);
    emitter_time(out, "last_time", failure->last_time);
    emitter_number(out, "count", failure->count, true);
    emitter_number(out, "pid", failure->pid, alert_has_process(failure));
    emitter_number(out, "uid", failure->uid, alert_has_process(failure));
    emitter_text(out, "name", failure->name);
    emitter_number(out, "gpu", failure->gpu, true);
    emitter_text(out, "gpu_name", failure->gpu_name);
    emitter_number(out, "gpu_used", failure->gpu_used, true);
    emitter_figure(out, "heap", failure->heap);
    emitter_number(out, "size", failure->size, true);
    emitter_text(out, "pci", failure->gpu_pci);
    emitter_text(out, "heap_class", failure_class_key(failure));
    emitter_bytes(out, "heap_size", failure->heap_size);
    emitter_bytes(out, "heap_used", failure->heap_used);
    emitter_bytes(out, "budget", failure->budget);
    emitter_bytes(out, "unused", failure->unused);
    emitter_boolean(out, "unused_is_bound", failure->unused_is_bound, failure->unused);
    emitter_boolean(out, "simulated", failure->simulated, true);
    emitter_time(out, "sampled", failure->sampled);
    emitter_text(out, "ranked_by", failure->by_class ? failure_class_key(failure) : "pss");
    EMITTER_OBJECTS(out, "holders", failure->holders, failure->n_holders, put_holder);
}

static struct fitted shown(const char *name)
{
    return display_fit(*name ? name : FORMAT_UNKNOWN, 60);
}

static bool failure_is_on_host(const Wire__Failure *failure)
{
    return failure->heap_class == WIRE__HEAP_CLASS__HEAP_CLASS_HOST;
}

static const char *class_name(bool is_host)
{
    return is_host ? "host" : "device-local";
}

static void holder_print(const Wire__Holder *holder, const Wire__Failure *failure)
{
    const bool is_host = failure_is_on_host(failure);
    const uint64_t elsewhere =
        failure->by_class ? bytes_or_zero(is_host ? holder->device_local : holder->host) : 0;
    const uint64_t size = failure->by_class ? bytes_or_zero(holder->rss) - elsewhere : holder->pss;

    printf("  %11s  ",
           format_text("%s%s", bytes_or_zero(holder->estimated) ? "~" : "", format_size(size).text)
               .text);
    if (holder->pid)
        printf("%s (pid %" PRIu32 ")", shown(holder->name).text, holder->pid);
    else
        fputs("another user's process", stdout);
    if (elsewhere)
        printf(", and %s of %s memory", format_size(elsewhere).text, class_name(!is_host));
    if (bytes_or_zero(holder->spilled))
        printf(", of which %s had spilled out of VRAM", format_size(holder->spilled->value).text);
    if (strcmp(holder->source, "kernel") == 0)
        fputs(", sampled", stdout);
    else if (bytes_or_zero(holder->other))
        printf(", with %s sampled", format_size(holder->other->value).text);
    putchar('\n');
}

static void failure_print_holders(const Wire__Failure *failure)
{
    bool has_scanner = false, has_sampled = false, has_estimate = false;

    /* A full GPU's own figure also has what no process accounts for. */
    if (failure->kind == WIRE__ALERT_KIND__ALERT_KIND_FAILURE)
        printf("  The GPU had %s in use.", format_size(failure->gpu_used).text);
    else
        printf("  Processes held %s on GPU %" PRIu32 ".", format_size(failure->gpu_used).text,
               failure->gpu);
    if (failure->n_holders && failure->by_class)
        printf(" Its largest holders, by %s memory:", class_name(failure_is_on_host(failure)));
    else if (failure->n_holders)
        fputs(" Its largest holders, by PSS:", stdout);
    putchar('\n');

    for (size_t i = 0; i < failure->n_holders; i++) {
        holder_print(failure->holders[i], failure);
        has_scanner |= failure->holders[i]->other != NULL;
        has_sampled |= bytes_or_zero(failure->holders[i]->other) > 0;
        has_estimate |= bytes_or_zero(failure->holders[i]->estimated) > 0;
    }
    if (has_sampled && failure->kind != WIRE__ALERT_KIND__ALERT_KIND_FAILURE)
        puts("  Sampled figures are the kernel's, from the last sample before the alert.");
    else if (has_sampled && failure->sampled >= failure->time)
        printf("  Sampled figures are the kernel's, from %s after the failure.\n",
               format_duration((uint64_t)(failure->sampled - failure->time)).text);
    else if (has_sampled)
        puts("  Sampled figures are the kernel's, from the last sample before the failure.");
    else if (failure->n_holders && !has_scanner && !failure->sampled)
        puts("  Only Vulkan was counted, since the scanner was not running.");
    if (has_estimate)
        puts("  A size with ~ is in part an estimate.");
}

static void failure_print_place(const Wire__Failure *failure)
{
    printf("  on GPU %" PRIu32 ", %s", failure->gpu, shown(failure->gpu_name).text);
    if (failure->heap >= 0)
        printf(", heap %" PRId32, failure->heap);
    if (*failure_class_key(failure))
        printf(" (%s)", class_name(failure_is_on_host(failure)));
    putchar('\n');

    if (failure->heap_used && failure->heap_size)
        printf("  Vulkan programs held %s of that heap's %s.\n",
               format_size(failure->heap_used->value).text,
               format_size(failure->heap_size->value).text);
    if (failure->budget)
        printf("  The driver last gave that heap a budget of %s.\n",
               format_size(failure->budget->value).text);
    if (bytes_or_zero(failure->unused))
        printf("  The program itself held %s%s that no buffer or image used.\n",
               failure->unused_is_bound ? "up to " : "", format_size(failure->unused->value).text);
}

void failure_print(const Wire__Failure *failure)
{
    printf("%s  %s (pid %" PRIu32 ", %s) could not allocate %s\n", format_time(failure->time).text,
           shown(failure->name).text, failure->pid, format_user(failure->uid).text,
           format_size(failure->size).text);
    if (failure->count > 1)
        printf("  %" PRIu64 " times, the last at %s\n", failure->count,
               format_time(failure->last_time).text);
    if (failure->simulated)
        puts("  The failure was simulated, as `vkmemctl run` was asked to.");
    failure_print_place(failure);
    failure_print_holders(failure);
}

void alert_put(struct emitter *out, const Wire__Failure *alert)
{
    emitter_text(out, "kind", alert_kind_name(alert->kind));
    emitter_text(out, "text", alert_describe(alert, format_user(alert->uid).text).text);
    emitter_number(out, "limit", alert->capacity, alert->capacity);
    emitter_number(out, "seconds", alert->seconds, alert->seconds);
    failure_put(out, alert);
}

void alert_print(const Wire__Failure *alert)
{
    const struct alert_sentence sentence = alert_describe(alert, format_user(alert->uid).text);

    printf("%s  %s: %s\n", format_time(alert->time).text, alert_kind_name(alert->kind),
           display_fit(sentence.text, DISPLAY_LINE_MAX).text);
    failure_print_holders(alert);
}
