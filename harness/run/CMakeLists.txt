vmfuzz_library(run USES rules trace PkgConfig::LIBDW ${CMAKE_DL_LIBS} SOURCES
  action.c allocator.c boot.c copy.c exec.c guest.c image.c inspect.c probe.c process.c range.c reach.c run.c
  startup.c steps.c table.c touch.c trapframe.c)
add_dependencies(run core)

vmfuzz_test(run SOURCES tests/run.c USES run)
