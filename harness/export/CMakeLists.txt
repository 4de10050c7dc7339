vmfuzz_library(export SOURCES export.c layout.c realistic.c recording.c source.c witness.c
               USES run)

foreach(part step.h layout.h program.c)
  vmfuzz_resource("guest/${part}" "export/${part}")
endforeach()

vmfuzz_test(export SOURCES tests/export.c USES drive export)
target_compile_definitions(test-export PRIVATE CLANG="${CMAKE_C_COMPILER}")
