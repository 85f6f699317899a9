/* What a real program with a million named buffers does to other clients, as it comes and goes. */
#pragma once

void large_endings(void **state);
void large_attach(void **state);
