add_subdirectory(../programs programs)

set(language trace.c syntax.c decode.c scan.c parse.c print.c options.c recipe.c image.c command.c)
vmfuzz_library(trace USES base interface SOURCES ${language}
  shrink/shrink.c shrink/steps.c shrink/substitute.c shrink/timing.c shrink/values.c
  generate/forecast.c generate/style.c generate/watching.c generate/choose.c generate/invent.c generate/compose.c
  generate/operands.c generate/refinements.c
  generate/focus.c generate/race.c generate/large.c generate/sharing.c generate/situation.c
  generate/loop.c generate/hints.c knob.c generate/learn.c generate/mutate.c)
add_dependencies(trace programs)

vmfuzz_test(trace-parse SOURCES tests/parse.c USES trace)
vmfuzz_test(trace-command SOURCES tests/command.c USES trace PkgConfig::LIBDW)
vmfuzz_test(trace-mutate SOURCES tests/mutate.c USES trace)
vmfuzz_test(trace-operations SOURCES tests/operations.c USES trace run)
add_dependencies(test-trace-operations core)
vmfuzz_test(trace-shrink SOURCES tests/shrink.c USES trace)

# The parser's own fuzzer has its own copy of the parser, with coverage and sanitizers in any build.
set(sanitizers -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
add_executable(test-trace-fuzz tests/fuzz_parse.c ${language})
target_compile_options(test-trace-fuzz PRIVATE ${sanitizers} -O1)
target_link_options(test-trace-fuzz PRIVATE ${sanitizers})
target_link_libraries(test-trace-fuzz PRIVATE base interface)
file(GLOB seeds "${PROJECT_SOURCE_DIR}/corpus/*.trace")
list(JOIN seeds "," seeds)
add_test(NAME trace-fuzz
         COMMAND test-trace-fuzz -seed=1 -runs=60000 -max_len=512 "-seed_inputs=${seeds}")
