/* Doctor's notes on what is seen beyond Vulkan: whether a scanner runs, and how well it can see. */
#include "client/ctl/commands/doctor/checkup.h"
#include "client/ctl/output/format.h"

#include <string.h>

#define NOTE "scanner"
#define START_SERVICE "sudo systemctl enable --now vkmem-scanner"

void coverage_describe(struct checkup *checkup, const Wire__ScannerStatus *scanner)
{
    if (!scanner) {
        checkup_note(checkup, NOTE, "sudo apt install vkmem-scanner && " START_SERVICE,
                     "none is running, so only Vulkan programs are counted. vkmem-scanner adds "
                     "OpenGL, video, CUDA, the compositor, and each GPU's own total.");
        return;
    }

    if (strcmp(scanner->method, "bpf") == 0)
        checkup_note(checkup, NOTE, "",
                     "it runs, and reads the kernel's handle tables through BPF. Programs without "
                     "Vulkan are counted, and each shared buffer once.");
    else
        checkup_note(checkup, NOTE, "",
                     "it runs on /proc alone, without BPF%s%s%s. Programs without Vulkan are "
                     "counted, but a shared buffer is matched exactly only while a descriptor for "
                     "it is open. Other shared memory is an estimate, and is marked with ~.",
                     *scanner->bpf_fault ? " (" : "", scanner->bpf_fault,
                     *scanner->bpf_fault ? ")" : "");
    if (!scanner->all_users)
        checkup_note(checkup, NOTE, START_SERVICE,
                     "it has no privilege, so it covers only the processes of its own user, %s. "
                     "Other users' programs are counted only if they use Vulkan.",
                     format_user(scanner->uid).text);
    if (*scanner->nvml_fault)
        checkup_note(checkup, NOTE, "nvidia-smi",
                     "NVIDIA's library gives it no figures (%s), so programs without Vulkan on "
                     "those GPUs are not counted.",
                     scanner->nvml_fault);
}
