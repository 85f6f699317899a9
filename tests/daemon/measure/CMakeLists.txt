vkmem_add_test(measure_model model.c LIBRARIES resources_rig)
