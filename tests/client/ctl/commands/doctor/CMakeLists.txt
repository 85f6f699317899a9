add_library(faulty_icd MODULE faulty_icd.c)
target_compile_definitions(faulty_icd PRIVATE TEST_ICD="$<TARGET_FILE:test_icd>")
target_link_libraries(faulty_icd PRIVATE ${CMAKE_DL_LIBS})
file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/tests/faulty_icd.json CONTENT [[
{
    "file_format_version": "1.0.0",
    "ICD": {"library_path": "$<TARGET_FILE:faulty_icd>", "api_version": "1.2.0"}
}
]])

pkg_check_modules(SQLITE REQUIRED IMPORTED_TARGET sqlite3)
vkmem_add_test(test_doctor doctor.c LIBRARIES PkgConfig::SQLITE LABEL e2e)
vkmem_add_test(test_doctor_trial trial.c LABEL e2e)
add_dependencies(test_doctor faulty_icd)
add_dependencies(test_doctor_trial faulty_icd)
