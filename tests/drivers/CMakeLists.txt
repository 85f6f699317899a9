# Besides these, the drivers tier runs several of ../layer's programs once on each driver.
vkmem_add_test(drivers_quirks quirks.c LABEL drivers)
vkmem_add_test(drivers_layers layers.c LABEL drivers DRIVERS lavapipe radv turnip)
vkmem_add_test(drivers_programs programs.c LABEL drivers)
vkmem_add_test(drivers_driver_test driver_test.c LABEL drivers
               DRIVERS test lavapipe lavapipe26 radv turnip nvk asahi venus)

add_executable(transcript transcript.c)
target_link_libraries(transcript PRIVATE vkmem_ctl)
add_dependencies(drivers_driver_test transcript)

pkg_check_modules(OPENGL IMPORTED_TARGET egl opengl)
if(OPENGL_FOUND)
  add_executable(painter painter.c)
  target_link_libraries(painter PRIVATE PkgConfig::OPENGL)
endif()
vkmem_add_test(drivers_piglit piglit.c LABEL drivers)
