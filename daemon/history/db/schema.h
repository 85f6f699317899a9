/* The stored format and its migrations. docs/internals/history.md describes the tables. */
#pragma once

#include "daemon/history/db/db.h"

enum {
    SCHEMA_APPLICATION_ID = 0x766b6d6d, /* "vkmm" */
    SCHEMA_VERSION = 3,
    SCHEMA_PAGE_SIZE = 4096,
    SCHEMA_NO_RUN = 0, /* the `run` of a series of the system, a GPU or a heap */
};

/* The `stage` of a chore: what a series' samples have yet to go through. */
enum schema_stage {
    SCHEMA_STAGE_MINUTES,
    SCHEMA_STAGE_TEN_MINUTES,
    SCHEMA_STAGE_PRUNE,
    SCHEMA_STAGE_SUMMARY,
    SCHEMA_STAGE_COUNT,
};

/* 0 for an empty database. */
int64_t schema_version(struct db *db);

/* Brings an empty or older database to SCHEMA_VERSION, in one transaction. */
void schema_migrate(struct db *db);
