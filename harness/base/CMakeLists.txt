vmfuzz_library(base SOURCES memory.c text.c file.c cache_folder.c process.c sources.c)
