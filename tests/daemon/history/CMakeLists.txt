add_library(history_rig STATIC outsider.c rig.c)
target_link_libraries(history_rig PUBLIC vkmem_history vkmem_harness)
target_compile_definitions(history_rig PUBLIC HISTORY_TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}")

foreach(part answers clock faults format parts thread maintenance usage)
  vkmem_add_test(history_${part} ${part}.c LIBRARIES history_rig)
endforeach()

# These run the real daemon and real programs.
foreach(part coverage crashes disk recording)
  vkmem_add_test(history_e2e_${part} e2e_${part}.c LIBRARIES history_rig vkmem LABEL e2e)
endforeach()

add_library(stepped_clock MODULE stepped_clock.c)
# The sanitizers' runtimes read the clock before they can serve instrumented code.
target_compile_options(stepped_clock PRIVATE -fno-sanitize=all)
target_link_options(stepped_clock PRIVATE -fno-sanitize=all)
foreach(part coverage recording)
  add_dependencies(history_e2e_${part} stepped_clock)
  target_compile_definitions(history_e2e_${part}
                             PRIVATE STEPPED_CLOCK="$<TARGET_FILE:stepped_clock>")
endforeach()
