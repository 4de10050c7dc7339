// Reads an ELF executable of either width from memory. Nothing in the file is trusted.
#pragma once

#include "address.h"

struct elf_file {
    const uint8_t *bytes;
    size_t size;
    uaddr_t entry;
    uint64_t headers; // the offset of the program headers
    unsigned header_count;
};

struct elf_segment {
    uaddr_t address;
    uint64_t memory_size; // 0 for a header with nothing to load
    const uint8_t *bytes;
    uint64_t file_size;
    unsigned permissions; // PTE bits
};

// False unless it is a RISC-V executable of the paging mode's width whose headers are all there.
bool elf_open(struct elf_file *file, const void *bytes, size_t size);

// False if the header is malformed, reaches past `limit`, or asks for a dynamic linker.
bool elf_segment(const struct elf_file *file, unsigned index, uaddr_t limit,
                 struct elf_segment *segment);
