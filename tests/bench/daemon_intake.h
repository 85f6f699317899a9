/* The daemon's CPU time for the same events, beside that of the released versions. */
#pragma once

void intake(void **state);
