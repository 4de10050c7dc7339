# Tests of the whole command.
vmfuzz_library(drive SOURCES drive.c USES campaign PkgConfig::CHECK)
target_compile_definitions(drive PRIVATE
  SOURCE_ROOT="${PROJECT_SOURCE_DIR}" BUILD_ROOT="${PROJECT_BINARY_DIR}")
target_compile_options(drive PRIVATE -Wno-gnu-zero-variadic-macro-arguments)
add_test(NAME buggy-core
  COMMAND "${PROJECT_SOURCE_DIR}/ci/tests/buggy-core" "${PROJECT_BINARY_DIR}/buggy core")
set_tests_properties(buggy-core PROPERTIES FIXTURES_SETUP buggy-core)
foreach(test cli/explain cli/valgrind cli/usage cli/traces cli/surroundings campaign/fuzzing
    campaign/mishaps campaign/disk campaign/causes campaign/report campaign/verdicts
    campaign/backends cli/findings cli/suspects cli/debugger class/class engines/guidance)
  string(REPLACE / - name ${test})
  string(REPLACE / /tests/ source ${test})
  vmfuzz_test(${name} SOURCES ../${source}.c USES drive)
  set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED buggy-core)
endforeach()

vmfuzz_test(released SOURCES released.c USES drive)

vmfuzz_test(skipping SOURCES skipping.c USES drive)
target_compile_definitions(test-skipping PRIVATE
  CMAKE="${CMAKE_COMMAND}" CTEST="${CMAKE_CTEST_COMMAND}" CLANG="${CMAKE_C_COMPILER}")
