add_library(vkmem_window STATIC window.c)
target_link_libraries(vkmem_window PUBLIC vkmem_harness)

vkmem_add_test(cli_interactive interactive.c LIBRARIES vkmem_window vkmem_fake_layer LABEL e2e)
vkmem_add_test(cli_gpus gpus.c LIBRARIES vkmem_window LABEL e2e)
vkmem_add_test(cli_controls controls.c LIBRARIES vkmem_window vkmem_ctl LABEL e2e)
