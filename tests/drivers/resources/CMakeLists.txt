# Turnip and Asahi add data for compression to the image, so only the second test covers them.
vkmem_add_test(resources_on_drivers placing.c LABEL e2e DRIVERS lavapipe26 radv nvk)
vkmem_add_test(resources_against_vma vma.c LABEL drivers)
