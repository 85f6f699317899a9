vkmem_add_test(intake_scanner scanner.c LIBRARIES vkmem_fake_layer LABEL e2e)
vkmem_add_test(intake_layers layers.c LABEL e2e)
vkmem_add_test(intake_stuck stuck.c LIBRARIES vkmem_fake_layer LABEL e2e)
vkmem_add_test(intake_large large.c LIBRARIES vkmem_fake_layer LABEL e2e)
