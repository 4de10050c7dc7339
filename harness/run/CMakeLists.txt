vmfuzz_library(run USES rules trace host-backend image-backend m SOURCES
  action.c allocator.c arguments.c boot.c capacity.c copy.c exec.c file.c heritage.c inspect.c layout.c loss.c
  mapping.c meanings.c probe.c process.c program.c protect.c range.c reach.c rivals.c run.c
  runner.c segment.c steps.c table.c tolerance.c touch.c trapframe.c window.c
  suspects/history.c suspects/rank.c suspects/reading.c suspects/repair.c suspects/spectrum.c)
add_dependencies(run core)
vmfuzz_hot(machine mmu model rules host-backend run)

vmfuzz_test(run SOURCES tests/run.c USES run)
vmfuzz_test(run-backend SOURCES tests/backend.c USES run)
