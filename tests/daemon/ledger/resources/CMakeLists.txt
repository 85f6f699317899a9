add_library(resources_rig STATIC rig.c)
target_link_libraries(resources_rig PUBLIC ledger_rig)

vkmem_add_test(resources_rules rules.c LIBRARIES resources_rig)
vkmem_add_test(resources_model model.c LIBRARIES resources_rig)
