add_library(history_rig STATIC outsider.c rig.c)
target_link_libraries(history_rig PUBLIC vkmem_history vkmem_harness)
target_compile_definitions(history_rig PUBLIC HISTORY_TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}")

foreach(part answers clock faults format thread upkeep)
  vkmem_add_test(history_${part} ${part}.c LIBRARIES history_rig)
endforeach()

# These run the real daemon and real programs.
foreach(part crashes disk recording)
  vkmem_add_test(history_e2e_${part} e2e_${part}.c LIBRARIES history_rig vkmem LABEL e2e)
endforeach()
