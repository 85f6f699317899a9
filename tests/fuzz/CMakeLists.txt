# tools/fuzz builds it with libFuzzer. Any other build only checks that it compiles.
if(VKMEM_SANITIZE MATCHES "fuzzer")
  add_executable(fuzz_daemon daemon.c)
  target_link_options(fuzz_daemon PRIVATE -fsanitize=fuzzer)
else()
  add_library(fuzz_daemon OBJECT daemon.c)
endif()
target_link_libraries(fuzz_daemon PRIVATE vkmem_daemon)
