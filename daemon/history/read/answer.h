/* Answers one request from the stored and the pending rows. */
#pragma once

#include "daemon/history/read/query.h"

/*
 * A framed Reply for the caller to free(), or NULL if memory ran out. Nothing before `horizon` is
 * shown. It leaves a transaction open, so call db_settle() afterwards.
 */
uint8_t *answer_build(struct db *db, int64_t horizon, const Wire__Request *request,
                      const struct history_viewer *viewer, size_t *size);
