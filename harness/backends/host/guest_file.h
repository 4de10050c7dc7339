// The ELF file of a guest, which guest.h describes.
#pragma once

#include "backends/host/guest.h"
#include "base/text.h"

// All zeroes is a closed one.
struct guest_file {
    struct text bytes;
    struct Elf *elf;
    struct guest_layout layout;
};

bool guest_file_open(struct guest_file *file, const char *path, struct text *error);
void guest_file_close(struct guest_file *file);

// 0 if it has none.
uint64_t guest_file_symbol(const struct guest_file *file, const char *name);

// The bytes as they are once it is loaded.
void guest_file_read(const struct guest_file *file, uint64_t address, void *bytes, size_t size);
