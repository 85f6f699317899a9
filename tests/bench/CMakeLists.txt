# Run by tools/bench, not by ctest.
add_library(bench_report STATIC report.c)
add_library(bench_versions STATIC versions.c)
target_link_libraries(bench_versions PUBLIC bench_report vkmem_harness m)

add_executable(bench_layer layer.c layer_race.c)
target_link_libraries(bench_layer PRIVATE bench_versions)

file(GLOB daemon_sources CONFIGURE_DEPENDS daemon*.c)
add_executable(bench_daemon ${daemon_sources})
target_link_libraries(bench_daemon PRIVATE bench_versions vkmem_fake_layer vkmem_client)

add_executable(bench_history history.c)
target_link_libraries(bench_history PRIVATE bench_report vkmem_history)
