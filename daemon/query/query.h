/* One request, while it is being answered from the ledger. */
#pragma once

#include "daemon/intake/intake.h"
#include "daemon/server/connection.h"
#include "proto/reasons.h"

/* The reply's parts come from the arena. */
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
    void *progress;  /* NULL in the first call */
    void (*progress_free)(void *progress); /* called at the end, or if the client leaves */
};

/* Gives the query zeroed progress, which `release` must free. NULL without memory. */
void *query_begin_progress(struct query *query, size_t size, void (*release)(void *progress));

/* Whether the peer may see a user's objects. If not, refuses. */
bool query_may_see(struct query *query, uint32_t uid, uint32_t pid);

/* The program of that pid, if the peer may see its objects. If not, refuses and returns NULL. */
struct program *query_find_program(struct query *query, uint32_t pid);

/* Answers that come in slices, each in the file of its name. */
void objects_answer(struct query *query);
void resources_answer(struct query *query);
