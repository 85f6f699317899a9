vkmem_add_test(resources_on_drivers placing.c LABEL e2e DRIVERS lavapipe26 radv turnip nvk asahi)
vkmem_add_test(resources_against_vma vma.c LABEL drivers)
