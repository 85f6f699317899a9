# Besides these, the drivers tier runs several of ../layer's programs once on each driver.
vkmem_add_test(drivers_quirks quirks.c LABEL drivers)
vkmem_add_test(drivers_layers layers.c LABEL drivers DRIVERS lavapipe radv turnip)
vkmem_add_test(drivers_programs programs.c LABEL drivers)

pkg_check_modules(OPENGL IMPORTED_TARGET egl opengl)
if(OPENGL_FOUND)
  add_executable(painter painter.c)
  target_link_libraries(painter PRIVATE PkgConfig::OPENGL)
endif()
