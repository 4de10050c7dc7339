// The half of a worker that makes cases, the same under every engine.
#pragma once

#include "campaign/board.h"

struct parent {
    const uint8_t *bytes; // packed; may be NULL
    size_t size;
};

// Joins the campaign that started this process, and returns the seed for the engine's own choices.
uint32_t breeder_open(void);

// Writes the next case, which may come from the corpus, and returns its size. `out` may be where a
// parent is.
size_t breeder_next(struct parent first, struct parent second, uint8_t *out, size_t room);

// For a second process of the same worker, which takes turns with the first: it gets only mutants,
// and may offer a case, which breeder_next then gives to the engine.
void breeder_join(void);
size_t breeder_mutate(struct parent first, struct parent second, uint8_t *out, size_t room);
void breeder_offer(const uint8_t *bytes, size_t size);
bool breeder_has_offer(void);
