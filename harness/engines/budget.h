// Shares a worker's time between cheap cases and big ones. It counts work (see run_request), not
// seconds, so that a seeded campaign takes the same course every time.
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum size_class {
    SIZE_SMALL,
    SIZE_MEDIUM, // some megabytes, or a few dozen processes
    SIZE_LARGE,  // all of RAM, or hundreds of processes
    SIZE_HUGE,   // a walk over every page of an Sv39 address space
    SIZE_COUNT
};

// All zeroes is a new one.
struct budget {
    uint64_t spent[SIZE_COUNT], describing;
};

// The most work that a case of this class may take.
uint64_t budget_limit(enum size_class size);

// Whether a case that was too big for the class below may run in this one now. False for
// SIZE_COUNT.
bool budget_allows(const struct budget *budget, enum size_class size);
void budget_spend(struct budget *budget, enum size_class size, uint64_t work);

// The same for describing a finding that is probably a repeat.
bool budget_allows_description(const struct budget *budget);
void budget_spend_description(struct budget *budget, uint64_t work);
