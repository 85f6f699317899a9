add_library(scanner_fake_daemon STATIC fake_daemon.c)
target_link_libraries(scanner_fake_daemon PUBLIC vkmem_harness)

add_library(scanner_machine STATIC machine.c)
target_link_libraries(scanner_machine PUBLIC scanner_fake_daemon vkmem_scanner)

# tests/nvml/libnvidia-ml.so.1
add_library(stand_in_nvml SHARED stand_in_nvml.c)
set_target_properties(stand_in_nvml PROPERTIES OUTPUT_NAME nvidia-ml SOVERSION 1
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/nvml)

vkmem_add_test(scanner_forms forms.c LIBRARIES vkmem_scanner)
vkmem_add_test(scanner_samples samples.c LIBRARIES scanner_machine)
vkmem_add_test(scanner_nvml nvml.c LIBRARIES scanner_machine)
vkmem_add_test(scanner_program program.c LIBRARIES scanner_fake_daemon vkmem_scanner LABEL e2e)
add_dependencies(scanner_nvml stand_in_nvml)
add_dependencies(scanner_program stand_in_nvml vkmem-scanner)
