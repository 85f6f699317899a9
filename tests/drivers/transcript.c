/* Runs doctor's driver test on the first GPU, in our own environment, and prints each outcome. */
#include "client/ctl/commands/doctor/driver_test.h"
#include "common/util.h"

#include <stdio.h>

int main(void)
{
    struct driver_test driver_test = {.with_layer = true, .timeout_ns = 30 * NS_PER_S};
    struct step_result outcome;
    int more;

    while ((more = driver_test_next(&driver_test, &outcome)) > 0) {
        printf("%s %s\n", step_result_name(&outcome).text, step_result_describe(&outcome).text);
        fflush(stdout);
    }
    driver_test_end(&driver_test);
    return more < 0;
}
