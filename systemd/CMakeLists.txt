# systemd looks in lib, whatever the distribution calls its library folder.
install(FILES vkmemd.socket DESTINATION lib/systemd/system)
install(FILES vkmem.sysusers DESTINATION lib/sysusers.d RENAME vkmem.conf)
install(FILES vkmem-scanner.sysusers DESTINATION lib/sysusers.d RENAME vkmem-scanner.conf)
install(CODE "set(bindir [[${CMAKE_INSTALL_BINDIR}]])
              set(libexecdir [[${CMAKE_INSTALL_LIBEXECDIR}]])
              set(templates [[${CMAKE_CURRENT_SOURCE_DIR}]])
              set(staging [[${CMAKE_CURRENT_BINARY_DIR}]])")
install(SCRIPT install-services.cmake)
