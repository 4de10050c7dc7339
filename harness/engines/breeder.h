// The half of a worker that makes cases, the same under every engine.
#pragma once

#include "campaign/shared_memory.h"

struct parent {
    const uint8_t *bytes; // packed; may be NULL
    size_t size;
};

// Joins the campaign that started this process. The breeder lasts until the supervisor ends the
// process.
struct breeder *breeder_open(void);

// For the engine's own choices.
uint32_t breeder_seed(const struct breeder *breeder);

// Writes the next case, which may come from the corpus, and returns its size. `out` may be where a
// parent is.
size_t breeder_next(struct breeder *breeder, struct parent first, struct parent second,
                    uint8_t *out, size_t room);

// For a second process of the same worker, which takes turns with the first: it gets only mutants,
// and may offer a case, which breeder_next then gives to the engine.
struct breeder *breeder_join(void);
size_t breeder_mutate(struct breeder *breeder, struct parent first, struct parent second,
                      uint8_t *out, size_t room);
void breeder_offer(struct breeder *breeder, const struct trace *trace);
bool breeder_has_offer(struct breeder *breeder);

// For cases that no engine knows of: a new one for the machine in force, and the means to vary any.
void breeder_generate(struct breeder *breeder, struct trace *trace);
struct mutator *breeder_mutator(struct breeder *breeder);
