vkmem_add_test(families_test families.c LIBRARIES vkmem_ctl)
vkmem_add_test(metrics_test exporter.c LABEL e2e)
