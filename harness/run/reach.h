// What loads, stores and copies share: how far into a range they are entitled to get.
#pragma once

#include "run/action.h"

// model_reach, less what a kernel like xv6 need not grant.
struct reach reach_of(const struct space *space, uint64_t address, uint64_t length,
                      enum access access);

// Whether the refusal of an access that was sure to succeed has an excuse.
bool reach_is_excused(const struct action *action, uint64_t address, uint64_t length);

// Whether the model knows all the bytes of the range.
bool reach_is_known(const struct space *space, uint64_t address, uint64_t length);

// The state of the page in a few bits, to guide fuzzing.
uint32_t reach_situation(const struct space *space, uint64_t address);

// Adds to the evidence what the model and the table each say of the address. Returns false.
bool reach_explain(const struct space *space, uint64_t address, enum access access);

// Writes to the frames that are mapped there, as the process's own stores would, and to the model.
void reach_store(struct space *space, uint64_t address, const void *bytes, size_t length);
