# Run by tools/bench, not by ctest.
add_library(bench_support STATIC report.c timing.c versions.c)
target_link_libraries(bench_support PUBLIC vkmem_harness m)

foreach(part layer run daemon history)
  file(GLOB sources CONFIGURE_DEPENDS ${part}*.c)
  add_executable(bench_${part} ${sources})
  target_link_libraries(bench_${part} PRIVATE bench_support)
endforeach()
target_link_libraries(bench_daemon PRIVATE vkmem_fake_layer vkmem_client)
target_link_libraries(bench_history PRIVATE vkmem_history)
