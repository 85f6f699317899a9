vkmem_add_test(drivers_run loader.c LABEL drivers)
