# tools/fuzz builds it with libFuzzer. Any other build only checks that it compiles.
if(VKMEM_SANITIZE MATCHES "fuzzer")
  add_executable(fuzz_scanner parsers.c)
  target_link_options(fuzz_scanner PRIVATE -fsanitize=fuzzer)
else()
  add_library(fuzz_scanner OBJECT parsers.c)
endif()
target_link_libraries(fuzz_scanner PRIVATE vkmem_scanner)
