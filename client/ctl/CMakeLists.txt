pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)
pkg_check_modules(NCURSES REQUIRED IMPORTED_TARGET ncursesw)

# What the commands share, as a library so that tests can link it.
add_library(vkmem_ctl STATIC
  display.c
  document.c
  format.c
  moment.c
  snapshot_json.c
  table.c
  top/column.c
  top/listing.c
  top/remarks.c
  top/trend.c
  tui/timeline.c
  value.c
)
target_link_libraries(vkmem_ctl PUBLIC vkmem_client PkgConfig::JANSSON)
vkmem_strict(vkmem_ctl)

add_executable(vkmemctl command.c help.c main.c)
target_link_libraries(vkmemctl PRIVATE vkmem_ctl)
vkmem_strict(vkmemctl)
install(TARGETS vkmemctl)

# The commands.
target_sources(vkmemctl PRIVATE addr.c events.c holdings.c objects.c top/top.c)
target_sources(vkmemctl PRIVATE tui/gauges.c tui/keys.c tui/pages.c tui/screen.c tui/state.c
                                tui/terminal.c tui/tui.c)
target_link_libraries(vkmemctl PRIVATE PkgConfig::NCURSES)
target_sources(vkmem_ctl PRIVATE outfile.c period.c history/chart.c history/export.c)
target_sources(vkmemctl PRIVATE failures.c history/command.c)
target_sources(vkmemctl PRIVATE android/command.c android/dmabuf.c android/gpumem.c
                                android/memtrack.c)
add_subdirectory(metrics)
add_subdirectory(trace)
target_sources(vkmemctl PRIVATE child.c prefix.c private_daemon.c run.c run_report.c watch.c)
target_sources(vkmemctl PRIVATE checkup.c doctor.c probe.c)
target_link_libraries(vkmemctl PRIVATE ${CMAKE_DL_LIBS})
