file(GLOB sources CONFIGURE_DEPENDS *.c)
add_executable(vmfuzz ${sources})
target_compile_definitions(vmfuzz PRIVATE VMFUZZ_VERSION="${PROJECT_VERSION}")
target_link_libraries(vmfuzz PRIVATE campaign qemu export)
set_target_properties(vmfuzz PROPERTIES RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")

# Tests of the whole command.
vmfuzz_library(drive SOURCES tests/drive.c USES campaign PkgConfig::CHECK)
target_compile_definitions(drive PRIVATE
  SOURCE_ROOT="${PROJECT_SOURCE_DIR}" BUILD_ROOT="${PROJECT_BINARY_DIR}")
target_compile_options(drive PRIVATE -Wno-gnu-zero-variadic-macro-arguments)
add_test(NAME buggy-core
  COMMAND "${PROJECT_SOURCE_DIR}/ci/tests/buggy-core" "${PROJECT_BINARY_DIR}/buggy core")
set_tests_properties(buggy-core PROPERTIES FIXTURES_SETUP buggy-core)
foreach(test cli/explain cli/valgrind cli/usage cli/traces campaign/fuzzing campaign/mishaps campaign/disk
    campaign/causes campaign/report)
  string(REPLACE / - name ${test})
  string(REPLACE / /tests/ source ${test})
  vmfuzz_test(${name} SOURCES ../${source}.c USES drive)
  set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED buggy-core)
endforeach()
set_tests_properties(campaign-disk campaign-report PROPERTIES SKIP_REGULAR_EXPRESSION "NOT TESTED")
