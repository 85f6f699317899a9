vkmem_add_test(sampled_rules rules.c LIBRARIES ledger_rig)
vkmem_add_test(sampled_property property.c ../model.c LIBRARIES ledger_rig)
