pkg_check_modules(LIBUV REQUIRED IMPORTED_TARGET libuv)
pkg_check_modules(LIBSYSTEMD REQUIRED IMPORTED_TARGET libsystemd)

add_library(vkmem_log STATIC log.c)
target_link_libraries(vkmem_log PUBLIC vkmem_common)

add_subdirectory(history)

add_library(vkmem_ledger STATIC
  ledger/charge.c ledger/device.c ledger/family.c ledger/ledger.c ledger/match.c ledger/quota.c
  ledger/record.c)
target_link_libraries(vkmem_ledger PUBLIC vkmem_common)

# All of vkmemd but its start-up, so that tests and the fuzzer can run it in their own process.
add_library(vkmem_daemon STATIC
  daemon.c recorder.c
  intake/decode.c intake/program.c intake/sequencer.c
  query/addresses.c query/events.c query/grouping.c query/objects.c query/past_ranges.c query/query.c
  query/snapshot.c query/watch.c
  server/connection.c server/listener.c server/peer.c server/server.c server/user.c)
target_link_libraries(vkmem_daemon
  PUBLIC vkmem_ledger vkmem_history vkmem_log vkmem_proto PkgConfig::LIBUV)

add_executable(vkmemd main.c options.c service.c)
target_link_libraries(vkmemd PRIVATE vkmem_daemon PkgConfig::LIBSYSTEMD)
install(TARGETS vkmemd)

foreach(target vkmem_log vkmem_ledger vkmem_daemon vkmemd)
  vkmem_strict(${target})
endforeach()
