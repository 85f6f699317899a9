# Run by `cmake --install`, since only then is the prefix final: it may be given with --prefix.
# Takes `bindir`, `libexecdir`, `templates` and `staging` from the caller.
get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
foreach(folder bindir libexecdir)
  cmake_path(ABSOLUTE_PATH ${folder} BASE_DIRECTORY "${prefix}")
  string(REPLACE "%" "%%" ${folder} "${${folder}}")
endforeach()

foreach(unit vkmemd.service vkmem-scanner.service vkmem-exporter.service)
  configure_file("${templates}/${unit}.in" "${staging}/${unit}" @ONLY)
  file(INSTALL "${staging}/${unit}" DESTINATION "${CMAKE_INSTALL_PREFIX}/lib/systemd/system"
       FILE_PERMISSIONS OWNER_READ OWNER_WRITE GROUP_READ WORLD_READ)
endforeach()
