/* What the layer adds to a real program, in instructions. */
#pragma once

void real_program(void **state);
