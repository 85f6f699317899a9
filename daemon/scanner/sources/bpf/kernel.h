/*
 * The fields of the kernel's structures that the BPF program reads. Only their names and types
 * matter: libbpf takes their places from the running kernel's BTF.
 */
#pragma once

#include <linux/types.h>

/* The iterators' arguments, whose layouts are fixed. */
struct bpf_iter__task {
    void *meta;
    struct task_struct *task __attribute__((aligned(8)));
};

struct bpf_iter__dmabuf {
    void *meta;
    struct dma_buf *dmabuf __attribute__((aligned(8)));
};

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct upid {
    int nr;
};

struct pid {
    unsigned int level;
    struct upid numbers[1];
};

struct fdtable {
    unsigned int max_fds;
    struct file **fd;
};

struct files_struct {
    struct fdtable *fdt;
};

struct task_struct {
    int pid, tgid;
    struct files_struct *files;
    struct task_struct *group_leader;
    struct pid *thread_pid;
};

struct super_block {
    __u32 s_dev;
    unsigned long s_magic;
};

struct inode {
    unsigned short i_mode;
    struct super_block *i_sb;
    unsigned long i_ino;
    __u32 i_rdev;
};

struct file_ref {
    long refcnt;
};

struct file {
    struct inode *f_inode;
    struct file_ref f_ref;
    void *private_data;
};

struct dma_buf {
    unsigned long size;
    struct file *file;
    const char *exp_name;
    const char *name;
    struct dma_resv *resv;
    void *priv;
};

struct dma_buf_attachment {
    struct dma_buf *dmabuf;
};

struct xa_node {
    unsigned char shift;
    void *slots[1];
};

struct xarray {
    void *xa_head;
};

struct idr {
    struct xarray idr_rt;
};

struct drm_file {
    _Bool was_master;
    struct pid *pid;
    __u64 client_id;
    struct idr object_idr;
    struct file *filp;
};

struct drm_minor {
    int index;
};

struct drm_device {
    struct drm_minor *primary;
    struct drm_minor *render;
};

struct drm_gem_object {
    struct drm_device *dev;
    struct dma_resv *resv;
    unsigned int handle_count;
    int name;
    unsigned long size;
    struct dma_buf *dma_buf;
    struct dma_buf_attachment *import_attach;
};

#pragma clang attribute pop
