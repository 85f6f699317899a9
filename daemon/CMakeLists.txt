pkg_check_modules(LIBUV REQUIRED IMPORTED_TARGET libuv)
pkg_check_modules(LIBSYSTEMD REQUIRED IMPORTED_TARGET libsystemd)

vkmem_sources(sources base)
add_library(vkmem_base STATIC ${sources})
target_link_libraries(vkmem_base PUBLIC vkmem_common)

add_subdirectory(history)
add_subdirectory(scanner)

vkmem_sources(sources ledger)
add_library(vkmem_ledger STATIC ${sources})
target_link_libraries(vkmem_ledger PUBLIC vkmem_base)

# All of vkmemd but its start-up, so that tests and the fuzzer can run it in their own process.
vkmem_sources(sources addresses alerts clients intake measure query recorder server)
add_library(vkmem_daemon STATIC daemon.c ${sources})
target_link_libraries(vkmem_daemon
  PUBLIC vkmem_ledger vkmem_history vkmem_base vkmem_proto PkgConfig::LIBUV)

add_executable(vkmemd main.c options.c service.c)
target_link_libraries(vkmemd PRIVATE vkmem_daemon PkgConfig::LIBSYSTEMD)
install(TARGETS vkmemd)

vkmem_strict(vkmem_base)
foreach(target vkmem_ledger vkmem_daemon vkmemd)
  vkmem_strict(${target})
  # The ledger is read through small functions, which a walk over a million records needs inlined.
  if(CMAKE_C_COMPILER_ID STREQUAL GNU AND NOT VKMEM_SANITIZE)
    target_compile_options(${target} PRIVATE -flto)
    target_link_options(${target} PUBLIC -flto=auto)
  endif()
endforeach()
