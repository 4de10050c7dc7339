# What users get: the `product` target, the installation and the Debian package.

# Appends to `out` the targets in and below `folder` that the default build makes, without tests.
function(vmfuzz_product_targets out folder)
  get_property(targets DIRECTORY "${folder}" PROPERTY BUILDSYSTEM_TARGETS)
  foreach(target ${targets})
    get_target_property(excluded ${target} EXCLUDE_FROM_ALL)
    get_target_property(type ${target} TYPE)
    if(NOT excluded AND NOT target MATCHES "^test-" AND NOT type MATCHES "INTERFACE|STATIC|OBJECT")
      list(APPEND ${out} ${target})
    endif()
  endforeach()
  get_property(children DIRECTORY "${folder}" PROPERTY SUBDIRECTORIES)
  list(FILTER children EXCLUDE REGEX "/tests$")
  foreach(child ${children})
    vmfuzz_product_targets(${out} "${child}")
  endforeach()
  set(${out} ${${out}} PARENT_SCOPE)
endfunction()

vmfuzz_product_targets(product_targets "${PROJECT_SOURCE_DIR}")
add_custom_target(product)
add_dependencies(product base ${product_targets})

# The command finds lib/vmfuzz from its own place, so an installation can be moved.
install(TARGETS vmfuzz DESTINATION bin)
install(DIRECTORY "${VMFUZZ_RESOURCES}" DESTINATION lib USE_SOURCE_PERMISSIONS)
install(FILES harness/cli/vmfuzz.1 DESTINATION share/man/man1)
install(FILES harness/cli/completion.bash DESTINATION share/bash-completion/completions RENAME vmfuzz)
install(FILES README.md DESTINATION share/doc/vmfuzz OPTIONAL)
install(DIRECTORY docs DESTINATION share/doc/vmfuzz)
install(DIRECTORY harness/examples ci/slurm ci/github DESTINATION share/vmfuzz USE_SOURCE_PERMISSIONS
  PATTERN tests EXCLUDE PATTERN CMakeLists.txt EXCLUDE)

# Users' kernels are compiled by the release of clang that compiled the harness.
string(REGEX MATCH "^[0-9]+" clang_release "${CMAKE_C_COMPILER_VERSION}")
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "vmfuzz")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "fuzzer for the virtual-memory code of RISC-V kernels")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
  "Runs an xv6 tree or another C kernel on an emulated machine,\nand compares it with a reference model.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION devel)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "clang-${clang_release}, lld-${clang_release}, llvm-${clang_release}, make")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "afl++, gcc-riscv64-unknown-elf, opensbi")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "qemu-system-misc, bubblewrap, gdb, gdb-multiarch")
include(CPack)
