# Run by `cmake --install`, since only then is the prefix final: it may be given with --prefix.
# Takes `bindir`, `libexecdir`, `templates` and `staging` from the caller.
get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
foreach(folder bindir libexecdir)
  cmake_path(ABSOLUTE_PATH ${folder} BASE_DIRECTORY "${prefix}")
  string(REPLACE "%" "%%" ${folder} "${${folder}}")
endforeach()

foreach(path system/vkmemd system/vkmem-scanner system/vkmem-exporter user/vkmem-notify)
  cmake_path(GET path PARENT_PATH manager)
  cmake_path(GET path FILENAME unit)
  configure_file("${templates}/${unit}.service.in" "${staging}/${unit}.service" @ONLY)
  file(INSTALL "${staging}/${unit}.service"
       DESTINATION "${CMAKE_INSTALL_PREFIX}/lib/systemd/${manager}"
       FILE_PERMISSIONS OWNER_READ OWNER_WRITE GROUP_READ WORLD_READ)
endforeach()
