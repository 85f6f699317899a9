# These programs run inside a guest, which kernel_boot starts through tools/kernel.
add_executable(gem gem.c)
target_link_libraries(gem PRIVATE vkmem_proto Threads::Threads)

add_library(kernel_guest STATIC guest.c)
target_link_libraries(kernel_guest PUBLIC scanner_fake_daemon)
add_dependencies(kernel_guest gem vkmem-scanner)

foreach(name samples figures holders captures)
  add_executable(kernel_${name} ${name}.c)
  target_link_libraries(kernel_${name} PRIVATE kernel_guest)
endforeach()

add_executable(kernel_boot boot.c)
target_link_libraries(kernel_boot PRIVATE vkmem_harness)
add_test(NAME kernel.stable
         COMMAND kernel_boot stable kernel_samples kernel_figures kernel_holders kernel_captures)
add_test(NAME kernel.backports
         COMMAND kernel_boot backports kernel_samples kernel_holders kernel_captures)
set_tests_properties(kernel.stable kernel.backports PROPERTIES LABELS kernel TIMEOUT 700)
