#include "client/ctl/output/bars.h"

const char *const bars_in_ascii[BAR_STEPS + 1] = {" ", "_", "_", "_", "=", "=", "=", "#", "#"};

const char *bar_cell(int height, int row, const char *const *ascii)
{
    static const char *const blocks[BAR_STEPS + 1] = {" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    const int filled = height - row * BAR_STEPS;

    return (ascii ? ascii : blocks)[filled < 0 ? 0 : filled < BAR_STEPS ? filled : BAR_STEPS];
}
