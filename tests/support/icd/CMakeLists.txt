vkmem_sources(sources .)
add_library(test_icd MODULE ${sources})
target_link_libraries(test_icd PRIVATE vkmem_common Threads::Threads)
file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/tests/test_icd.json CONTENT [[
{
    "file_format_version": "1.0.0",
    "ICD": {"library_path": "$<TARGET_FILE:test_icd>", "api_version": "1.2.0"}
}
]])
