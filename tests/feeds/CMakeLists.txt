vkmem_add_test(outfile_test outfile_test.c LIBRARIES vkmem_ctl)
vkmem_add_test(history_view_test history_view_test.c LIBRARIES vkmem_ctl)
vkmem_add_test(replay_test replay_test.c decoded_trace.c LIBRARIES vkmem_trace)
vkmem_add_test(families_test families_test.c LIBRARIES vkmem_ctl)

vkmem_add_test(android_test android_test.c stranger.c LABEL e2e)
vkmem_add_test(history_command_test history_command_test.c stranger.c LABEL e2e)
vkmem_add_test(trace_test trace_test.c decoded_trace.c stranger.c LABEL e2e)
vkmem_add_test(metrics_test metrics_test.c LABEL e2e)
vkmem_add_test(library_test library_test.c LIBRARIES vkmem LABEL e2e)
vkmem_add_test(installed_library_test installed_library_test.c LABEL e2e)
add_dependencies(installed_library_test vkmem)
target_compile_definitions(installed_library_test PRIVATE SANITIZE="${VKMEM_SANITIZE}"
                           LIBDIR="${CMAKE_INSTALL_LIBDIR}")
