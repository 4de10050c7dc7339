// The files that traces map, for an adapter to keep among its variables. Freestanding.
#pragma once

#include "backends/host/host.h"
#include "interface/kernel.h"

struct kept_file {
    uint64_t size;
    uint8_t bytes[FILE_SIZE_LIMIT];
};

static inline void kept_file_start(struct kept_file *file, unsigned name)
{
    uint64_t size = file->size = file_first_size(name), period = UINT8_MAX;
    for (uint64_t offset = 0; offset < period; offset++)
        file->bytes[offset] = file_first_byte(name, offset);
    for (uint64_t done = period; done < size; done *= 2)
        host_copy(file->bytes + done, file->bytes, size - done < done ? size - done : done);
}

// These two return how much of the range lies within the file, or within the largest that it can
// be.
static inline uint64_t kept_file_read(const struct kept_file *file, uint64_t offset, void *to,
                                      uint64_t length)
{
    uint64_t rest = offset < file->size ? file->size - offset : 0;
    length = length < rest ? length : rest;
    if (length)
        host_copy(to, file->bytes + offset, length);
    return length;
}

static inline uint64_t kept_file_write(struct kept_file *file, uint64_t offset, const void *from,
                                       uint64_t length)
{
    uint64_t rest = offset <= file->size ? FILE_SIZE_LIMIT - offset : 0;
    length = length < rest ? length : rest;
    if (length)
        host_copy(file->bytes + offset, from, length);
    if (length && offset + length > file->size)
        file->size = offset + length;
    return length;
}

// Whether a kernel would let an mmap step use its descriptor, as far as its memory code has no say.
static inline bool kept_file_can_be_mapped(const struct kernel_call *call)
{
    return call->operands[4] == SOURCE_ZEROES || call->descriptor & DESCRIPTOR_READS;
}
