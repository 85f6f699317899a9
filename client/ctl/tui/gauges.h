/* A GPU's name, and a bar for each class of its memory. */
#pragma once

#include "query.pb-c.h"

/* Draws one of the snapshot's GPUs in at most `rows` rows and `width` columns. Returns the rows. */
int gauges_draw(int y, int rows, int width, const Wire__Snapshot *snapshot, const Wire__Gpu *gpu);
