// Shares a worker's time between cheap cases and big ones. It counts work (see run_request), not
// seconds, so that a seeded campaign takes the same course every time.
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum size_class {
    SIZE_SMALL,
    SIZE_TABLES, // a few steps on the pages of two or three tables
    SIZE_MEDIUM, // many megabytes, or a few dozen processes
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

// The largest class that a case may turn out to be of, if it runs now.
enum size_class budget_room(const struct budget *budget);

// Charges a case to the class that its work puts it in.
void budget_spend(struct budget *budget, uint64_t work);

// Describing a finding that is probably a repeat has a share of its own.
bool budget_allows_description(const struct budget *budget);
void budget_spend_description(struct budget *budget, uint64_t work);
