// Memory for compiled code. No mapping of it is ever writable: code is appended to files in memory,
// which are mapped only to be read and run. After a fork each process keeps the code that was
// there, and adds its own without disturbing the other.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    EXECUTABLE_CHUNK_BYTES = 1 << 20,
    EXECUTABLE_CHUNKS = 32,
};

// All zeroes is an empty one.
struct executable {
    uint8_t *chunks[EXECUTABLE_CHUNKS];
    unsigned count;
    int file; // of the last chunk, as are the next two
    size_t used;
    pid_t writer;
    bool is_refused; // the host does not allow it, and is not asked again
};

// Returns where the code can be run, or NULL if the memory is full or refused.
void *executable_add(struct executable *memory, const uint8_t *code, size_t length);
void executable_clear(struct executable *memory);

static inline bool executable_is_nearly_full(const struct executable *memory)
{
    return memory->count == EXECUTABLE_CHUNKS;
}
