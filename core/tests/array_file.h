// A file in an array, which fails the test if the core breaks a promise of vm_file.h.
#pragma once

#include "vm_file.h"

enum {
    ARRAY_FILE_PAGES = 6,
    ARRAY_FILE_CAPACITY = ARRAY_FILE_PAGES * PAGE_SIZE,
};

struct array_file {
    struct vm_file core;
    uint8_t bytes[ARRAY_FILE_CAPACITY];
    uint64_t size;
    unsigned references;
};

// Fills it with bytes that differ from page to page, and are never 0.
void array_file_start(struct array_file *file, uint64_t size);
