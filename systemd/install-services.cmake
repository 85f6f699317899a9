# Run by `cmake --install`, since only then is the prefix final: it may be given with --prefix.
# Takes `bindir`, `templates` and `staging` from the caller.
get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
cmake_path(ABSOLUTE_PATH bindir BASE_DIRECTORY "${prefix}")
string(REPLACE "%" "%%" bindir "${bindir}")

foreach(unit vkmemd.service vkmem-exporter.service)
  configure_file("${templates}/${unit}.in" "${staging}/${unit}" @ONLY)
  file(INSTALL "${staging}/${unit}" DESTINATION "${CMAKE_INSTALL_PREFIX}/lib/systemd/system"
       FILE_PERMISSIONS OWNER_READ OWNER_WRITE GROUP_READ WORLD_READ)
endforeach()
