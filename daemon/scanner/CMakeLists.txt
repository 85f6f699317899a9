pkg_check_modules(SCANNER_NEEDS REQUIRED IMPORTED_TARGET libsystemd libcap libseccomp)
option(VKMEM_BPF "Give the scanner its BPF program, if clang and libbpf are there" ON)
if(VKMEM_BPF)
  pkg_check_modules(LIBBPF IMPORTED_TARGET libbpf>=1.0)
  find_program(BPF_CLANG clang)
endif()

# All of the scanner but its start-up, so that tests and the fuzzer can run it in their own process.
vkmem_sources(sources .)
list(FILTER sources EXCLUDE REGEX "(^|/)(main|iterator|iterator_absent|loader|bpf/files)\\.c$")
add_library(vkmem_scanner STATIC ${sources})
target_link_libraries(vkmem_scanner PUBLIC vkmem_proto PkgConfig::SCANNER_NEEDS Threads::Threads
                      ${CMAKE_DL_LIBS})

if(VKMEM_BPF AND LIBBPF_FOUND AND BPF_CLANG)
  set(program ${CMAKE_CURRENT_BINARY_DIR}/files.bpf.o)
  list(TRANSFORM LIBBPF_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE includes)
  # -g makes the BTF by which it is relocated.
  add_custom_command(OUTPUT ${program}
    COMMAND ${BPF_CLANG} --target=bpf -O2 -g -Wall $<$<BOOL:${VKMEM_WERROR}>:-Werror>
            -ffile-prefix-map=${PROJECT_SOURCE_DIR}=. -fdebug-compilation-dir=.
            -I${PROJECT_SOURCE_DIR} ${includes} -idirafter /usr/include/${CMAKE_LIBRARY_ARCHITECTURE}
            -c ${CMAKE_CURRENT_SOURCE_DIR}/sources/bpf/files.c -o ${program}
    DEPENDS sources/bpf/files.c sources/bpf/kernel.h sources/bpf/record.h COMMAND_EXPAND_LISTS)
  set_source_files_properties(sources/loader.c PROPERTIES OBJECT_DEPENDS ${program}
                              COMPILE_DEFINITIONS BPF_PROGRAM="${program}")
  target_sources(vkmem_scanner PRIVATE sources/iterator.c sources/loader.c)
  target_link_libraries(vkmem_scanner PUBLIC PkgConfig::LIBBPF)
else()
  message(STATUS "vkmem-scanner is built without BPF, which needs clang and libbpf")
  target_sources(vkmem_scanner PRIVATE sources/iterator_absent.c)
endif()

add_executable(vkmem-scanner main.c)
target_link_libraries(vkmem-scanner PRIVATE vkmem_scanner)
set_target_properties(vkmem-scanner PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/libexec)
install(TARGETS vkmem-scanner DESTINATION ${CMAKE_INSTALL_LIBEXECDIR})

vkmem_strict(vkmem_scanner)
vkmem_strict(vkmem-scanner)
