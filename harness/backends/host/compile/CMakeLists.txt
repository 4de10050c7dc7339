vmfuzz_library(target_build
  SOURCES bind.c binder.c cache.c clang.c compile.c decisions.c flags.c guest.c ../guest_file.c make.c makefile.c object.c
          plan.c port.c rewrite.c target.c trampoline.c tree.c words.c wrappers.c
  USES base launch trace PkgConfig::LIBDW)
add_dependencies(target_build core)

# Objects in the cache depend on how they were rewritten.
set(rewriters "")
foreach(file decisions.c rewrite.c)
  file(SHA1 "${CMAKE_CURRENT_SOURCE_DIR}/${file}" hash)
  string(APPEND rewriters ${hash})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
endforeach()
set_source_files_properties(compile.c PROPERTIES COMPILE_DEFINITIONS REWRITER_HASH="${rewriters}")
set_source_files_properties(clang.c PROPERTIES COMPILE_DEFINITIONS BUILDING_CLANG="${CMAKE_C_COMPILER}")

foreach(file assembly.c assembly.h prelude.h updates.h)
  vmfuzz_resource("guest/${file}" "src/backends/host/compile/guest/${file}")
endforeach()

vmfuzz_test(build-rewrite SOURCES tests/rewrite.c USES target_build)
vmfuzz_test(build-tree SOURCES tests/compile.c USES target_build)
vmfuzz_test(build-surroundings SOURCES tests/surroundings.c USES target_build drive)
