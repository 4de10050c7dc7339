// What loads, stores and copies share: how far into a range they are entitled to get. Each function
// is about the action's subject.
#pragma once

#include "run/action.h"

// space_reach, less what a kernel like xv6 need not grant.
struct reach reach_of(const struct action *action, uint64_t address, uint64_t length,
                      enum access access);

// Whether the refusal of an access that was sure to succeed has an excuse.
bool reach_is_excused(const struct action *action, uint64_t address, uint64_t length);

// The state of the page in a few bits, to guide fuzzing.
uint32_t reach_situation(const struct action *action, uint64_t address);

// Adds to the evidence what the model and the table each say of the address. Returns false.
bool reach_explain(const struct action *action, uint64_t address, enum access access);

// Tells the model and the checker of bytes that were written. With NULL, they may have been.
void reach_note_write(const struct action *action, uint64_t address, const void *bytes,
                      size_t length);
