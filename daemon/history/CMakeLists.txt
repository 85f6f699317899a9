pkg_check_modules(SQLITE REQUIRED IMPORTED_TARGET sqlite3>=3.35)
pkg_check_modules(LIBUV REQUIRED IMPORTED_TARGET libuv)

add_library(vkmem_history STATIC
  backing.c db.c dbfile.c fault.c history.c inquiry.c inquiry_failures.c inquiry_history.c
  inquiry_series.c inquiry_snapshot.c moment.c pending.c schema.c store.c sweep.c timeline.c track.c
  upkeep.c)
target_link_libraries(vkmem_history PUBLIC vkmem_log vkmem_proto PkgConfig::SQLITE PkgConfig::LIBUV
                      Threads::Threads)
vkmem_strict(vkmem_history)
