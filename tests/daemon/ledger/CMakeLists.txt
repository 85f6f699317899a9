add_library(ledger_rig STATIC rig.c)
target_link_libraries(ledger_rig PUBLIC vkmem_daemon PkgConfig::CMOCKA)

vkmem_add_test(ledger_rules rules.c LIBRARIES ledger_rig)
vkmem_add_test(ledger_limits limits.c LIBRARIES ledger_rig)
vkmem_add_test(ledger_property property.c model.c LIBRARIES ledger_rig)
vkmem_add_test(ledger_peaks peaks.c LIBRARIES ledger_rig)
