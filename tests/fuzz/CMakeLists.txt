# tools/fuzz builds these with libFuzzer. Any other build only checks that they compile.
add_library(fuzz_input STATIC input.c)
target_link_libraries(fuzz_input PUBLIC vkmem_daemon)

foreach(part daemon ledger)
  if(VKMEM_SANITIZE MATCHES "fuzzer")
    add_executable(fuzz_${part} ${part}.c)
    target_link_options(fuzz_${part} PRIVATE -fsanitize=fuzzer)
  else()
    add_library(fuzz_${part} OBJECT ${part}.c)
  endif()
  target_link_libraries(fuzz_${part} PRIVATE fuzz_input)
endforeach()

# Tracing comparisons finds magic numbers. These have none, and it would take a quarter of the time.
if(VKMEM_SANITIZE MATCHES "fuzzer")
  foreach(target fuzz_input fuzz_ledger vkmem_ledger)
    target_compile_options(${target} PRIVATE -fno-sanitize-coverage=trace-cmp)
  endforeach()
endif()
