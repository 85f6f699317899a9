#include "daemon/intake/sharers.h"

enum {
    /* An object with more references is taken to have other holders, and is not looked through. */
    REFERENCES_MAX = 16,
};

static void sharers_note(struct sharers *sharers, const struct record *kept,
                         const struct program *leaver, uint64_t time)
{
    struct sharer *sharer = side_table_obtain(&sharers->by_record, kept, sizeof(*sharer));

    if (!sharer)
        return;
    sharer->pid = leaver->pid;
    sharer->uid = leaver->uid;
    sharer->token = leaver->token;
    sharer->left = time;
    text_clean(sharer->name, sizeof(sharer->name), leaver->name);
}

static void sharers_on_record(struct observer *observer, const struct record *record,
                              enum record_event event, uint64_t time)
{
    struct sharers *sharers = container_of(observer, struct sharers, observer);
    struct member *const *siblings;

    if (event != RECORD_ENDING || record->kind != RECORD_OBJECT || !record->member)
        return;
    side_table_remove(&sharers->by_record, record);

    const uint32_t count = member_siblings(record->member, &siblings);
    for (uint32_t i = 0; count <= REFERENCES_MAX && i < count; i++) {
        const struct record *kept = member_status(siblings[i]).record;
        if (kept && record_process(kept) != record_process(record))
            sharers_note(sharers, kept, record_program(record), time);
    }
}

void sharers_open(struct sharers *sharers, struct intake *intake)
{
    *sharers = (struct sharers){.observer.on_record = sharers_on_record};
    map_init(&sharers->by_record);
    intake_observe(intake, &sharers->observer);
}

void sharers_close(struct sharers *sharers)
{
    sharers->observer = (struct observer){0};
    map_clear(&sharers->by_record);
}

const struct sharer *sharers_find(const struct sharers *sharers, const struct record *record)
{
    return side_table_find(&sharers->by_record, record);
}

bool sharer_has_ended(const struct sharer *sharer, const struct ledger *ledger)
{
    ledger_for_each_process (process, ledger)
        if (program_of(process)->pid == sharer->pid && program_of(process)->token == sharer->token)
            return false;
    return true;
}
