pkg_check_modules(MICROHTTPD REQUIRED IMPORTED_TARGET GLOBAL libmicrohttpd)

target_sources(vkmem_ctl PRIVATE families.c)
target_sources(vkmemctl PRIVATE command.c exporter.c)
target_link_libraries(vkmemctl PRIVATE PkgConfig::MICROHTTPD)

install(FILES ${PROJECT_SOURCE_DIR}/docs/prometheus/vkmem.rules.yml
        DESTINATION ${CMAKE_INSTALL_DATADIR}/vkmem/prometheus)
