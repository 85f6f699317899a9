/* Accepts connections, and finishes each turn of the loop once every socket has been read. */
#pragma once

#include "daemon/intake/sequencer.h"
#include "daemon/server/user.h"

#include <uv.h>

enum {
    SERVER_LISTENERS_MAX = 16
};

struct server {
    uv_poll_t listeners[SERVER_LISTENERS_MAX];
    size_t listener_count;
    uv_timer_t accept_pause;
    uv_prepare_t turn_start;
    uv_check_t turn_end;

    struct hash users;
    uint32_t trusted_group;
    uint32_t user_descriptors_max;

    struct list connections, ended;
    struct list exits; /* programs whose process has ended */
    uint64_t connection_count, accepted;

    uint64_t turn;
    uint64_t turn_began, previous_turn_began;
    uint64_t first_news; /* the oldest change that was made since the previous turn began */
};

void server_open(struct daemon *daemon);

/* Takes over a listening socket. Returns 0 or a negative errno value. */
int server_listen(struct daemon *daemon, int fd);

/* To be told of all changes that are read. */
void server_note_changes(struct server *server, const struct change_run *run);

/* Reads whatever peers have sent so far. */
void server_drain(struct daemon *daemon);

/* Closes every socket, and leaves the programs to the caller. */
void server_close(struct daemon *daemon);
