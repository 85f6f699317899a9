vkmem_add_test(recorder_holders holders.c LABEL e2e LIBRARIES vkmem_fake_layer)
