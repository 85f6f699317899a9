/* Runs doctor's battery on the first GPU, in the environment as it is, and prints each outcome. */
#include "client/ctl/commands/doctor/battery.h"
#include "common/util.h"

#include <stdio.h>

int main(void)
{
    struct battery battery = {.with_layer = true, .timeout_ns = 30 * NS_PER_S};
    struct step_result outcome;
    int more;

    while ((more = battery_next(&battery, &outcome)) > 0) {
        printf("%s %s\n", step_result_name(&outcome).text, step_result_describe(&outcome).text);
        fflush(stdout);
    }
    battery_end(&battery);
    return more < 0;
}
