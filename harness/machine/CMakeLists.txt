vmfuzz_library(mmu SOURCES geometry.c mmu.c)
