/* From /proc/PID/cgroup to the name of a unit or container. */
#include "daemon/server/peer.h"
#include "tests/support/harness.h"

#define CONTAINER "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
#define USER_MANAGER "0::/user.slice/user-1000.slice/user@1000.service"

static void cgroups_name_their_units(void **state)
{
    static const char *const cases[][2] = {
        {"0::/system.slice/model.service\n", "model.service"},
        {"0::/system.slice/model.service/made-up.scope\n", "model.service"},
        {"0::/user.slice/user-1000.slice/session-2.scope\n", "session-2.scope"},
        {USER_MANAGER "/app.slice/app-game-77.scope\n", "app-game-77.scope"},
        {USER_MANAGER "/other\n", "user@1000.service"},
        {"0::/system.slice/docker-" CONTAINER ".scope\n", "docker-" CONTAINER ".scope"},
        {"0::/docker/" CONTAINER "\n", "container-0123456789ab"},
        {"0::/lxc.payload.web/system.slice/a.service\n", "lxc.payload.web"},
        {"3:cpu:/wrong.service\n1:name=systemd:/system.slice/old.service\n0::/\n", "old.service"},
        {USER_MANAGER "/\033[2J.scope\n", "\\x1b[2J.scope"},
        {"0::/\n", ""},
        {"rubbish", ""},
        {"", ""},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char text[256], unit[256];
        snprintf(text, sizeof(text), "%s", cases[i][0]);
        peer_parse_unit(text, unit, sizeof(unit));
        assert_string_equal(unit, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(cgroups_name_their_units)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
