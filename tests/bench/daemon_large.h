/* The daemon with one very large process: questions about it, and the memory that it takes. */
#pragma once

void many_objects(void **state);
void many_resources(void **state);
