vkmem_add_test(measure_model model.c LIBRARIES resources_rig)
vkmem_add_test(measure_timeline timeline.c LIBRARIES resources_rig)
