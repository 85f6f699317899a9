# tests/nvml/libnvidia-ml.so.1
add_library(stand_in_nvml SHARED stand_in_nvml.c)
set_target_properties(stand_in_nvml PROPERTIES OUTPUT_NAME nvidia-ml SOVERSION 1
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/nvml)

vkmem_add_test(scanner_forms forms.c LIBRARIES vkmem_scanner)
vkmem_add_test(scanner_nvml nvml.c LIBRARIES scanner_machine)
add_dependencies(scanner_nvml stand_in_nvml)
