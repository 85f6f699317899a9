/* Each driver's fdinfo, in samples made after its source, and text that none should print. */
#include "daemon/scanner/sources/fdinfo.h"
#include "daemon/scanner/sources/process.h"
#include "tests/support/harness.h"

#define K UINT64_C(1024)
#define M (K * K)
#define START "pos:\t0\nflags:\t02100002\nmnt_id:\t26\nino:\t612\n"
#define CLIENT(driver) START "drm-driver:\t" driver "\ndrm-client-id:\t17\n"
#define PDEV "drm-pdev:\t0000:03:00.0\n"

/* The figures are for nowhere known, the device, the host, and what has spilled. */
static const struct form {
    const char *title;
    const char *text;
    uint64_t total[PLACES];
    uint64_t shared[PLACES];
    bool tells_shared;
    bool incomplete;
} forms[] = {
    {"amdgpu on 6.1",
     START "pasid:\t32771\ndrm-driver:\tamdgpu\n" PDEV "drm-client-id:\t17\n"
           "drm-memory-vram:\t20480 KiB\ndrm-memory-gtt: \t2048 KiB\ndrm-memory-cpu: \t4 KiB\n"
           "drm-engine-gfx:\t1234567 ns\n",
     {0, 20 * M, 2052 * K}},
    {"amdgpu on 6.12",
     CLIENT("amdgpu") PDEV
     "pasid:\t32771\ndrm-memory-vram:\t20480 KiB\ndrm-memory-gtt: \t2048 KiB\n"
     "drm-memory-cpu: \t0 KiB\namd-memory-visible-vram:\t4096 KiB\namd-evicted-vram:\t0 KiB\n"
     "amd-requested-vram:\t20480 KiB\ndrm-shared-vram:\t8192 KiB\ndrm-shared-gtt:\t0 KiB\n"
     "drm-shared-cpu:\t0 KiB\n",
     {0, 20 * M, 2 * M},
     {0, 8 * M, 0},
     true},
    {"amdgpu with both sets of keys, and 4 MiB evicted",
     CLIENT("amdgpu") PDEV
     "drm-total-cpu:\t0\ndrm-shared-cpu:\t0\ndrm-resident-cpu:\t0\ndrm-purgeable-cpu:\t0\n"
     "drm-total-gtt:\t2 MiB\ndrm-shared-gtt:\t0\ndrm-resident-gtt:\t6 MiB\n"
     "drm-total-vram:\t20 MiB\ndrm-shared-vram:\t8 MiB\ndrm-resident-vram:\t16 MiB\n"
     "drm-total-gds:\t256\ndrm-shared-gds:\t0\ndrm-total-oa:\t4\ndrm-total-doorbell:\t8 KiB\n"
     "drm-memory-vram:\t16384 KiB\ndrm-memory-gtt: \t6144 KiB\ndrm-memory-cpu: \t0 KiB\n",
     {0, 16 * M, 2 * M, 4 * M},
     {0, 8 * M, 0},
     true},
    {"i915 on a card",
     CLIENT("i915") PDEV
     "drm-total-system0:\t1036 KiB\ndrm-shared-system0:\t0\ndrm-active-system0:\t0\n"
     "drm-resident-system0:\t1 MiB\ndrm-total-local0:\t64 MiB\ndrm-shared-local0:\t16 MiB\n"
     "drm-total-stolen-local0:\t1 MiB\ndrm-shared-stolen-local0:\t0\n"
     "drm-total-stolen-system0:\t4 KiB\ndrm-engine-render:\t9 ns\ndrm-engine-capacity-video:\t2\n",
     {0, 65 * M, 1028 * K},
     {0, 16 * M, 0},
     true},
    {"i915 before it told of memory", CLIENT("i915") PDEV "drm-engine-render:\t9 ns\n"},
    {"xe with two tiles",
     CLIENT("xe") PDEV "drm-total-system:\t4 KiB\ndrm-shared-system:\t0\ndrm-total-gtt:\t192 KiB\n"
                       "drm-shared-gtt:\t0\ndrm-total-vram0:\t24 MiB\ndrm-shared-vram0:\t16 MiB\n"
                       "drm-total-vram1:\t1 MiB\ndrm-total-stolen:\t8 KiB\ndrm-shared-stolen:\t0\n"
                       "drm-cycles-rcs:\t28257900\ndrm-total-cycles-rcs:\t7655183225\n",
     {8 * K, 25 * M, 196 * K},
     {0, 16 * M, 0},
     true},
    {"msm",
     CLIENT("msm") "drm-engine-gpu:\t5 ns\ndrm-cycles-gpu:\t7\ndrm-maxfreq-gpu:\t800000000 Hz\n"
                   "drm-total-memory:\t30 MiB\ndrm-shared-memory:\t8 MiB\ndrm-active-memory:\t0\n"
                   "drm-resident-memory:\t29 MiB\ndrm-purgeable-memory:\t1 MiB\n",
     {0, 0, 29 * M},
     {0, 0, 8 * M},
     true},
    {"panfrost",
     CLIENT("panfrost") "drm-engine-fragment:\t5 ns\ndrm-curfreq-fragment:\t799999987 Hz\n"
                        "drm-total-memory:\t290 MiB\ndrm-shared-memory:\t0 MiB\n",
     {0, 0, 290 * M},
     {0},
     true},
    {"panthor",
     CLIENT("panthor") "panthor-resident-memory:\t10396 KiB\ndrm-total-memory:\t16480 KiB\n"
                       "drm-shared-memory:\t0\n",
     {0, 0, (16480 + 10396) * K},
     {0},
     true},
    {"v3d",
     CLIENT("v3d") "v3d-jobs-bin:\t4 jobs\ndrm-total-memory:\t4100\ndrm-shared-memory:\t4096\n",
     {0, 0, 4100},
     {0, 0, 4 * K},
     true},

    {"an unknown driver and region",
     CLIENT("new") "drm-total-hbm:\t3 MiB\ndrm-total-sram:\t512\ndrm-shared-sram:\t0\n",
     {3 * M + 512},
     {0},
     true},
    {"unknown keys",
     CLIENT("new") "drm-total-faults:\t12345\ndrm-total-busy:\t5 ns\ndrm-client-name:\tdrm-total-"
                   "vram:1\ndrm-total-vram\n\n:\ndrm-total-vram:\t1 MiB",
     {0, M, 0}},
    {"an unknown unit",
     CLIENT("new") "drm-total-vram:\t3 pages\ndrm-total-gtt:\t1 MiB\n",
     {0, 0, M},
     .incomplete = true},
    {"an unknown unit for the shared part",
     CLIENT("new") "drm-total-vram:\t3 MiB\ndrm-shared-vram:\t1 MB\n", .incomplete = true},
    {"sizes that cannot be",
     CLIENT("new") "drm-total-vram:\t18446744073709551616\ndrm-total-gtt:\t17592186044416 MiB\n"
                   "drm-total-cpu:\t-4 KiB\ndrm-total-memory:\t\n5 MiB\n",
     .incomplete = true},
    {"more shared than there is",
     CLIENT("new") "drm-total-vram:\t1 MiB\ndrm-shared-vram:\t2 MiB\n",
     {0, M, 0},
     {0, M, 0},
     true},
};

static void every_form_gives_its_figures(void **state)
{
    for (const struct form *form = forms; form < forms + ARRAY_SIZE(forms); form++) {
        struct drm_fdinfo info;
        if (!fdinfo_parse_drm(form->text, &info) || info.id != 17 ||
            strcmp(info.pci, strstr(form->text, PDEV) ? "0000:03:00.0" : "") != 0 ||
            memcmp(info.total, form->total, sizeof(info.total)) != 0 ||
            memcmp(info.shared, form->shared, sizeof(info.shared)) != 0 ||
            info.tells_shared != form->tells_shared || info.incomplete != form->incomplete)
            harness_fail("misread: %s", form->title);
    }
}

static void a_driver_that_tells_nothing_is_no_client(void **state)
{
    struct drm_fdinfo info;
    assert_false(fdinfo_parse_drm(START, &info));
}

static void a_dmabufs_name_cannot_forge_its_keys(void **state)
{
    struct buffer buffer;

    assert_true(fdinfo_parse_dmabuf(START "size:\t4096\ncount:\t1\nexp_name:\tudmabuf\n"
                                          "name:\tx\nsize:\t999\nino:\t7\n\x1b[2J\n",
                                    &buffer));
    assert_int_equal(buffer.size, 4096);
    assert_int_equal(buffer.inode, 612);
    assert_string_equal(buffer.exporter, "udmabuf");
    assert_string_equal(buffer.name, "x\nsize:\t999\nino:\t7\n\x1b[2J");
}

static void other_files_are_no_dmabufs(void **state)
{
    struct buffer buffer;

    assert_false(fdinfo_parse_dmabuf(START, &buffer));
    assert_false(fdinfo_parse_dmabuf(START "name:\t\nsize:\t1\nexp_name:\tdrm\n", &buffer));
    assert_false(fdinfo_parse_dmabuf(START "size:\t99999999999999999\nexp_name:\tdrm\n", &buffer));
}

static void a_processs_name_cannot_forge_its_start(void **state)
{
    static const char fields[] =
        "S 1 1 1 0 -1 4194560 90 0 0 0 3 1 0 0 20 0 1 0 4711 8192000 210\n";
    struct process_identity identity;

    assert_true(process_parse_stat(harness_format("9 (seatd) 1 2\n3) %s", fields), &identity));
    assert_int_equal(identity.start_ticks, 4711);
    assert_false(identity.is_broker);
    assert_true(process_parse_stat(harness_format("9 (seatd) %s", fields), &identity));
    assert_true(identity.is_broker);
    assert_false(process_parse_stat("9 (short) S 1 1", &identity));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(every_form_gives_its_figures),
        HARNESS_TEST(a_driver_that_tells_nothing_is_no_client),
        HARNESS_TEST(a_dmabufs_name_cannot_forge_its_keys),
        HARNESS_TEST(other_files_are_no_dmabufs),
        HARNESS_TEST(a_processs_name_cannot_forge_its_start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
