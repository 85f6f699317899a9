pkg_check_modules(SQLITE REQUIRED IMPORTED_TARGET sqlite3>=3.35)
pkg_check_modules(LIBUV REQUIRED IMPORTED_TARGET libuv)

vkmem_sources(sources .)
add_library(vkmem_history STATIC ${sources})
target_link_libraries(vkmem_history PUBLIC vkmem_base vkmem_proto PkgConfig::SQLITE PkgConfig::LIBUV
                      Threads::Threads)
vkmem_strict(vkmem_history)
