/*
 * A DRM driver for qemu's pci-testdev, which tools/kernel builds for its guests. The kernel's own
 * helpers give it real handles, dma-bufs and fdinfo. Like xe, it wakes up when its fdinfo is read.
 */
#ifdef __KERNEL__

#include <drm/drm_drv.h>
#include <drm/drm_file.h>
#include <drm/drm_gem_shmem_helper.h>
#include <drm/drm_ioctl.h>
#include <drm/drm_print.h>
#include <linux/module.h>
#include <linux/pci.h>
#include <linux/pm_runtime.h>

static uint wakes;
module_param(wakes, uint, 0644);
MODULE_PARM_DESC(wakes, "How often a device has been woken");

static uint handleless_mib;
module_param(handleless_mib, uint, 0644);
MODULE_PARM_DESC(handleless_mib, "VRAM that each client's fdinfo shows, with no handle for it");

static bool tells_resident;
module_param(tells_resident, bool, 0644);
MODULE_PARM_DESC(tells_resident, "New buffers tell whether they have pages, as Mali's do");

static enum drm_gem_object_status labgpu_object_status(struct drm_gem_object *object)
{
    return to_drm_gem_shmem_obj(object)->pages ? DRM_GEM_OBJECT_RESIDENT : 0;
}

static const struct drm_gem_object_funcs labgpu_object_functions = {
    .free = drm_gem_shmem_object_free,
    .mmap = drm_gem_shmem_object_mmap,
    .vm_ops = &drm_gem_shmem_vm_ops,
    .status = labgpu_object_status,
};

/* Without functions of its own, an object gets the helper's. */
static struct drm_gem_object *labgpu_create_object(struct drm_device *drm, size_t size)
{
    struct drm_gem_shmem_object *object = kzalloc(sizeof(*object), GFP_KERNEL);

    if (!object)
        return ERR_PTR(-ENOMEM);
    object->base.funcs = tells_resident ? &labgpu_object_functions : NULL;
    return &object->base;
}

static void labgpu_show_fdinfo(struct drm_printer *printer, struct drm_file *file)
{
    struct device *device = file->minor->dev->dev;

    pm_runtime_get_sync(device);
    drm_show_memory_stats(printer, file);
    if (handleless_mib)
        drm_printf(printer, "drm-total-vram0:\t%u MiB\n", handleless_mib);
    pm_runtime_put_sync(device);
}

static const struct file_operations labgpu_operations = {
    .owner = THIS_MODULE,
    DRM_GEM_FOPS,
    .show_fdinfo = drm_show_fdinfo,
};

static const struct drm_driver labgpu_driver = {
    .driver_features = DRIVER_GEM | DRIVER_MODESET | DRIVER_RENDER,
    .name = "labgpu",
    .desc = "A GPU for tests",
    .fops = &labgpu_operations,
    .show_fdinfo = labgpu_show_fdinfo,
    .gem_create_object = labgpu_create_object,
    DRM_GEM_SHMEM_DRIVER_OPS,
};

static int labgpu_probe(struct pci_dev *pci, const struct pci_device_id *id)
{
    struct drm_device *drm = drm_dev_alloc(&labgpu_driver, &pci->dev);
    if (IS_ERR(drm))
        return PTR_ERR(drm);

    /* It sleeps once its power/control is set to "auto". */
    pm_runtime_put_noidle(&pci->dev);
    return pci_enable_device(pci) ?: drmm_mode_config_init(drm) ?: drm_dev_register(drm, 0);
}

static int labgpu_suspend(struct device *device)
{
    return 0;
}

static int labgpu_resume(struct device *device)
{
    wakes++;
    return 0;
}

static const struct dev_pm_ops labgpu_power = {RUNTIME_PM_OPS(labgpu_suspend, labgpu_resume, NULL)};
static const struct pci_device_id labgpu_ids[] = {{PCI_DEVICE(0x1b36, 0x0005)}, {}};

static struct pci_driver labgpu_pci_driver = {
    .name = "labgpu",
    .id_table = labgpu_ids,
    .probe = labgpu_probe,
    .driver.pm = &labgpu_power,
};

module_pci_driver(labgpu_pci_driver);
MODULE_DESCRIPTION("A GPU for vkmem's tests");
MODULE_LICENSE("Dual MIT/GPL");

#endif
