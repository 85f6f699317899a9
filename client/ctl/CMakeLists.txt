pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

# What the commands share, as a library so that tests can link it.
add_library(vkmem_ctl STATIC
  display.c
  document.c
  format.c
  moment.c
  snapshot_json.c
  table.c
  value.c
)
target_link_libraries(vkmem_ctl PUBLIC vkmem_client PkgConfig::JANSSON)
vkmem_strict(vkmem_ctl)

add_executable(vkmemctl command.c help.c main.c)
target_link_libraries(vkmemctl PRIVATE vkmem_ctl)
vkmem_strict(vkmemctl)
install(TARGETS vkmemctl)

# The commands.
