vmfuzz_library(rules USES machine model trace PkgConfig::LIBDW SOURCES
  audit.c changes.c checker.c evidence.c frames.c holders.c kernel_table.c mappings.c mirror.c
  mirror_store.c race.c rescan.c rules.c survey.c symbols.c verdict.c)

vmfuzz_test(rule-examples SOURCES tests/examples.c USES rules)
