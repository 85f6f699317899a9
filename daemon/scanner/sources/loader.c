#include "daemon/scanner/sources/loader.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

/* They are global, since arm64's linker can give two local labels of one section one address. */
__asm__(".pushsection .rodata\n"
        ".globl program_start, program_end\n"
        ".hidden program_start, program_end\n"
        ".balign 8\n"
        "program_start: .incbin \"" BPF_PROGRAM "\"\n"
        "program_end:\n"
        ".popsection");
extern const char program_start[], program_end[];

/* What the child sends with an error of 0. The last descriptor may be missing. */
union control {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(struct loaded))];
};

struct btf_file {
    struct btf_header header;
    struct iovec types;
    struct iovec strings;
};

/* Its memory is left for the child's exit. */
static bool btf_file_read(struct btf_file *file, const char *path)
{
    struct btf_header *header = &file->header;

    FILE *stream = fopen(path, "re");
    if (!stream)
        return false;
    bool is_read = fread(header, sizeof(*header), 1, stream) == 1 && header->magic == BTF_MAGIC;
    struct iovec *parts[] = {&file->types, &file->strings};
    for (size_t i = 0; is_read && i < 2; i++) {
        const long offset = (long)header->hdr_len + (i ? header->str_off : header->type_off);
        const size_t length = i ? header->str_len : header->type_len;
        *parts[i] = (struct iovec){malloc(length), length};
        is_read = parts[i]->iov_base && fseek(stream, offset, SEEK_SET) == 0 &&
                  fread(parts[i]->iov_base, length, 1, stream) == 1;
    }
    fclose(stream);
    return is_read;
}

/*
 * libbpf gets a module's types by a call that needs CAP_SYS_ADMIN. They are in sysfs too, where
 * they carry on the numbering of the kernel's own. So the two are joined into a file for libbpf.
 * Returns its descriptor, or -1 if DRM is no module.
 */
static int join_drm_types(void)
{
    static struct btf_file kernel, drm;

    if (!btf_file_read(&drm, "/sys/kernel/btf/drm") ||
        !btf_file_read(&kernel, "/sys/kernel/btf/vmlinux"))
        return -1;
    struct btf_header header = {
        .magic = BTF_MAGIC,
        .version = BTF_VERSION,
        .hdr_len = sizeof(header),
        .type_len = kernel.header.type_len + drm.header.type_len,
        .str_off = kernel.header.type_len + drm.header.type_len,
        .str_len = kernel.header.str_len + drm.header.str_len,
    };
    const struct iovec parts[] = {
        {&header, sizeof(header)}, kernel.types, drm.types, kernel.strings, drm.strings};
    const int fd = memfd_create("btf", MFD_CLOEXEC);
    return fd >= 0 && writev(fd, parts, 5) > 0 ? fd : -1;
}

static int load_program(struct loaded *loaded)
{
    char path[32];

    const int types = join_drm_types();
    snprintf(path, sizeof(path), "/proc/self/fd/%d", types);
    const struct bpf_object_open_opts options = {
        .sz = sizeof(options),
        .object_name = "vkmem",
        .btf_custom_path = types >= 0 ? path : NULL,
    };
    if (!getenv("LIBBPF_LOG_LEVEL"))
        libbpf_set_print(NULL);
    struct bpf_object *object =
        bpf_object__open_mem(program_start, (size_t)(program_end - program_start), &options);
    if (!object)
        return -errno;
    struct bpf_program *files = bpf_object__find_program_by_name(object, "list_files");
    struct bpf_program *dmabufs = bpf_object__find_program_by_name(object, "list_dmabuf");
    const bool has_dmabufs = libbpf_find_vmlinux_btf_id("dmabuf", BPF_TRACE_ITER) > 0;
    bpf_program__set_autoload(dmabufs, has_dmabufs);
    if (bpf_object__load(object) < 0)
        return -errno;

    loaded->batch = bpf_object__find_map_fd_by_name(object, "batches");
    loaded->dmabufs =
        has_dmabufs ? bpf_link_create(bpf_program__fd(dmabufs), 0, BPF_TRACE_ITER, NULL) : -1;
    loaded->files = bpf_link_create(bpf_program__fd(files), 0, BPF_TRACE_ITER, NULL);
    return loaded->files < 0 ? -errno : 0;
}

static _Noreturn void child_main(int parent)
{
    struct loaded loaded = {-1, -1, -1};
    union control control = {0};

    int error = load_program(&loaded);
    struct iovec body = {&error, sizeof(error)};
    struct msghdr message = {.msg_iov = &body, .msg_iovlen = 1};
    if (!error) {
        const size_t size = loaded.dmabufs < 0 ? offsetof(struct loaded, dmabufs) : sizeof(loaded);
        control.header.cmsg_len = CMSG_LEN(size);
        control.header.cmsg_level = SOL_SOCKET;
        control.header.cmsg_type = SCM_RIGHTS;
        memcpy(CMSG_DATA(&control.header), &loaded, size);
        message.msg_control = &control;
        message.msg_controllen = CMSG_SPACE(size);
    }
    _exit(sendmsg(parent, &message, MSG_NOSIGNAL) < 0);
}

static int load_in_child(struct loaded *loaded)
{
    int ends[2];
    union control control = {0};
    int error = -ECHILD;
    struct iovec body = {&error, sizeof(error)};
    struct msghdr message = {
        .msg_iov = &body,
        .msg_iovlen = 1,
        .msg_control = &control,
        .msg_controllen = sizeof(control),
    };

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return -errno;
    const pid_t child = fork();
    if (child == 0)
        child_main(ends[1]);
    close(ends[1]);
    if (child > 0) {
        if (recvmsg(ends[0], &message, MSG_CMSG_CLOEXEC) <= 0)
            control.header.cmsg_len = 0;
        waitpid(child, NULL, 0);
    }
    close(ends[0]);
    if (!error && control.header.cmsg_len < CMSG_LEN(offsetof(struct loaded, dmabufs)))
        error = -EMFILE;
    memcpy(loaded, CMSG_DATA(&control.header), sizeof(*loaded));
    if (control.header.cmsg_len < CMSG_LEN(sizeof(*loaded)))
        loaded->dmabufs = -1;
    return error;
}

bool loader_run(struct loaded *loaded, char *fault, size_t fault_size)
{
    if (access("/sys/kernel/btf/vmlinux", R_OK) < 0) {
        snprintf(fault, fault_size, "the kernel has no type information (CONFIG_DEBUG_INFO_BTF)");
        return false;
    }
    const int error = load_in_child(loaded);
    if (error == -EPERM)
        snprintf(fault, fault_size, "loading the BPF program needs CAP_BPF and CAP_PERFMON");
    else if (error)
        snprintf(fault, fault_size,
                 "the kernel refused the BPF program, which needs Linux 5.17 or later: %s",
                 strerror(-error));
    return !error;
}
