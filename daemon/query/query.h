/* One request, while it is being answered from the ledger. */
#pragma once

#include "daemon/intake/sharers.h"
#include "daemon/server/connection.h"
#include "proto/reasons.h"

/* Packed messages of the reply's repeated fields, after room for the start of its frame. */
struct rows {
    uint8_t *bytes;
    size_t size, capacity;
};

/* The reply's parts come from the arena. If that has failed, an error is sent instead. */
struct query {
    const struct intake *intake;
    struct connection *connection;
    const Wire__Request *request;
    Wire__Reply reply;
    struct arena arena;
    bool behind; /* some socket may hold changes that are older than the request, yet unread */

    bool queued; /* the handler has queued the reply itself */

    /* For an answer built in slices. The query, its reply and its arena last until it is done. */
    bool unfinished; /* set it to be called again in the next turn of the loop */
    void *progress;  /* the handler's, and not freed; NULL in the first call */
    struct rows rows;
};

/* Frees all that it holds, and zeroes it. */
void query_clear(struct query *query);

/*
 * Packs one message of a repeated field at once, so that sending the reply takes no time in
 * proportion to its size. `field` is the field's number, below 16. Nothing of `row` is kept.
 */
void query_add_row(struct query *query, uint8_t field, const ProtobufCMessage *row);

/* Queues the reply, with `body` and the rows that were added as its answer. */
void query_send_rows(struct query *query, const ProtobufCMessage *body);

/* Whether the peer may see a user's objects. If not, refuses. */
bool query_may_see(struct query *query, uint32_t uid, uint32_t pid);

/* The program of that pid, if the peer may see its objects. If not, refuses and returns NULL. */
struct program *query_find_program(struct query *query, uint32_t pid);

/* Answers that come in slices, each in the file of its name. */
void objects_answer(const struct sharers *sharers, struct query *query);
void resources_answer(struct query *query);
