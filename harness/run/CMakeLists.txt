vmfuzz_library(run USES rules trace host-backend SOURCES
  action.c allocator.c boot.c copy.c exec.c inspect.c meanings.c probe.c process.c program.c range.c
  reach.c run.c runner.c steps.c table.c touch.c trapframe.c)
add_dependencies(run core)

vmfuzz_test(run SOURCES tests/run.c USES run)
vmfuzz_test(run-backend SOURCES tests/backend.c USES run)
