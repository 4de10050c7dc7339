vmfuzz_library(rules USES machine model trace PkgConfig::LIBDW SOURCES
  audit.c check.c evidence.c frames.c holders.c kernel_table.c mappings.c mirror.c mirror_table.c race.c rules.c
  symbols.c verdict.c world.c)

vmfuzz_test(rule-examples SOURCES tests/examples.c USES rules)
