/* Each driver's way of telling of a fault, in lines made after the format strings in its source. */
#include "client/ctl/commands/addr/kernel_log.h"
#include "tests/support/harness.h"

#define AMD "amdgpu 0000:03:00.0: amdgpu: "
#define OTHER_AMD "amdgpu 0000:c4:00.0: amdgpu: "

/* The faults in a log, one to a line. */
static const char *faults_in(const char *text)
{
    struct kernel_log log;
    struct fault fault;
    const char *found = "";
    char *rest = harness_format("%s", text);

    assert_int_equal(kernel_log_init(&log), 0);
    for (const char *line; (line = strsep(&rest, "\n"));)
        if (kernel_log_read(&log, line, &fault))
            found = harness_format("%s%" PRIx64 "|%s|%" PRIu32 "|%s\n", found, fault.address,
                                   fault.pci, fault.pid, fault.process);
    kernel_log_clear(&log);
    return found;
}

static void amdgpu_names_the_process_in_three_ways(void **state)
{
    assert_string_equal(
        faults_in("[  12.1] " AMD "[gfxhub] page fault (src_id:0 ring:24 vmid:8 pasid:32799, for "
                  "process game pid 700 thread game:cs0 pid 711)\n"
                  "[  12.2] " AMD
                  "  in page starting at address 0x0000800102400000 from client 0x1b\n"
                  "[  12.3] " AMD "GCVM_L2_PROTECTION_FAULT_STATUS:0x00701031\n"
                  "Dec 21 14:30:05 desk kernel: " AMD "[gfxhub] page fault (src_id:0 ring:24)\n"
                  "Dec 21 14:30:05 desk kernel: " AMD
                  " in process My Game.exe pid 800 thread x pid 801)\n"
                  "Dec 21 14:30:05 desk kernel: " AMD
                  "  in page starting at address 0x0000000000002000 from\n"
                  "amdgpu 0000:03:00.0: [gfxhub] page fault (src_id:0 ring:24 vmid:3 pasid:63)\n"
                  "amdgpu 0000:03:00.0:  Process vr pid 900 thread Render pid 905\n"
                  "amdgpu 0000:03:00.0:   in page starting at address 0x0000000000003000 from "
                  "client 10\r\n"),
        "800102400000|0000:03:00.0|700|game\n"
        "2000|0000:03:00.0|800|My Game.exe\n"
        "3000|0000:03:00.0|900|vr\n");
}

static void lines_of_two_gpus_may_alternate(void **state)
{
    assert_string_equal(
        faults_in(AMD "page fault (src_id:0, for process a pid 1 thread a pid 1)\n" OTHER_AMD
                      "page fault (src_id:0, for process b pid 2 thread b pid 2)\n" AMD
                      "in page starting at address 0x1000 from\n" OTHER_AMD
                      "in page starting at address 0x2000 from\n"),
        "1000|0000:03:00.0|1|a\n2000|0000:c4:00.0|2|b\n");
}

static void a_process_is_not_blamed_for_a_later_fault(void **state)
{
    assert_string_equal(
        faults_in(AMD "ring gfx_0.0.0 timeout\n" AMD " Process hung pid 5 thread hung pid 5\n" AMD
                      "[gfxhub] page fault (src_id:0 ring:32 vmid:0 pasid:0)\n" AMD
                      "  in page starting at address 0x0000000000000000 from\n" AMD
                      "page fault (src_id:0, for process  pid 0 thread  pid 0)\n" AMD
                      "  in page starting at address 0x0000000000001000 from\n"),
        "0|0000:03:00.0|0|\n1000|0000:03:00.0|0|\n");
}

static void old_amd_cards_give_the_number_of_the_page(void **state)
{
    assert_string_equal(
        faults_in(AMD
                  "GPU fault detected: 146 0x0c80440c for process old pid 7 thread old pid 7\n" AMD
                  "  VM_CONTEXT1_PROTECTION_FAULT_ADDR   0x00100190\n" AMD
                  "VM fault (0x0c, vmid 7, pasid 32772) at page 1048976, read from 'TC1'\n"),
        "100190000|0000:03:00.0|7|old\n");
}

static void msm_xe_and_panthor_name_no_process(void **state)
{
    assert_string_equal(
        faults_in("[ 1.0] *** gpu fault: ttbr0=00000001042fc000 iova=00000001309f08c0 dir=WRITE\n"
                  "[ 1.1] *** gpu fault: iova=0000000100005000, flags=0 (0,0,0,0)\n"
                  "[ 2.0] xe 0000:00:02.0: [drm] Tile0: GT0: \n"
                  "       \tASID: 7\n"
                  "       \tFaulted Address: 0x0000fffef0a41000\n"
                  "[ 3.0] panthor fb000000.gpu: [drm] *ERROR* Unhandled Page fault in AS1 at VA "
                  "0x00007FFFFFEAB040\n"),
        "1309f08c0||0|\n100005000||0|\nfffef0a41000|0000:00:02.0|0|\n7fffffeab040||0|\n");
}

static void other_faults_and_broken_lines_are_passed_over(void **state)
{
    assert_string_equal(
        faults_in(
            "game[7]: segfault at 10 ip 000055d0 sp 00007ffd error 4\n"
            "BUG: unable to handle page fault for address: ffffa000c0ffee00\n"
            "arm-smmu 15000000.iommu: Unhandled context fault: fsr=0x402, iova=0xa0001000\n" AMD
            "in page starting at address 0x\n" AMD
            "in page starting at address 0x10000000000000000 from\n"),
        "");
}

static void a_name_is_cleaned(void **state)
{
    assert_lacks(faults_in(AMD "Process \033[2J pid 3 thread x pid 3\n" AMD
                               "in page starting at address 0x1000\n"),
                 "\033");
}

static void radv_and_nvidia_have_lines_of_their_own(void **state)
{
    assert_string_equal(faults_in("radv: GPUVM fault detected at address 0x8001a0203000.\r\n"),
                        "8001a0203000||0|\n");
    assert_string_equal(
        faults_in("[ 9.1] NVRM: Xid (PCI:0000:04:00): 31, pid=4711, name=My Game.exe, Ch 00000008, "
                  "intr 00000000. MMU Fault: ENGINE GRAPHICS GPCCLIENT_T1_0 faulted @ "
                  "0x8001_00020000. Fault is of type FAULT_PDE ACCESS_TYPE_VIRT_READ\n"
                  "NVRM: Xid (PCI:0000:04:00): 13, pid=12, name=other, Graphics Exception\n"
                  "NVRM: Xid (PCI:0000:c1:00): 31, pid='<unknown>', name=<unknown>, Ch 00000010\n"
                  " MMU Fault: ENGINE CE2 faulted @ 0x0_0000f000. Fault is of type FAULT_PTE\n"),
        "800100020000|0000:04:00.0|4711|My Game.exe\nf000|0000:c1:00.0|0|\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(amdgpu_names_the_process_in_three_ways),
        HARNESS_TEST(lines_of_two_gpus_may_alternate),
        HARNESS_TEST(a_process_is_not_blamed_for_a_later_fault),
        HARNESS_TEST(old_amd_cards_give_the_number_of_the_page),
        HARNESS_TEST(msm_xe_and_panthor_name_no_process),
        HARNESS_TEST(other_faults_and_broken_lines_are_passed_over),
        HARNESS_TEST(a_name_is_cleaned),
        HARNESS_TEST(radv_and_nvidia_have_lines_of_their_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
