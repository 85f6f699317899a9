add_library(scanner_fake_daemon STATIC fake_daemon.c)
target_link_libraries(scanner_fake_daemon PUBLIC vkmem_harness)

add_library(scanner_machine STATIC machine.c)
target_link_libraries(scanner_machine PUBLIC scanner_fake_daemon vkmem_scanner)

vkmem_add_test(scanner_samples samples.c LIBRARIES scanner_machine)
vkmem_add_test(scanner_holders holders.c LIBRARIES scanner_machine)
vkmem_add_test(scanner_program program.c LIBRARIES scanner_fake_daemon vkmem_scanner LABEL e2e)
add_dependencies(scanner_program stand_in_nvml vkmem-scanner)
vkmem_add_test(scanner_captures captures.c LABEL e2e)
add_dependencies(scanner_captures vkmem-scanner)
