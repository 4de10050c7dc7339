// The half of a worker that makes cases, the same under every engine. A process has one.
//
// The engines keep their corpora to themselves. They share through the campaign's folder: the
// breeder hands an engine each file that is new to it as if it were a mutant.
#pragma once

#include <stddef.h>
#include <stdint.h>

struct parent {
    const uint8_t *bytes; // packed; may be NULL
    size_t size;
};

// Joins the campaign that started this process, and returns the seed for the engine's own choices.
uint32_t breeder_open(void);

// Writes the next case and returns its size. `out` may be where a parent is.
size_t breeder_next(struct parent first, struct parent second, uint8_t *out, size_t room);
