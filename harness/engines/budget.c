#include "engines/budget.h"

enum {
    CASE_OVERHEAD = 30,          // the work of mutating and of resetting the machine
    DESCRIPTION_OVERHEAD = 2000, // and of reading debug information
    DESCRIPTION_PERCENT = 3,
};

static const struct {
    uint64_t limit;
    unsigned percent; // of the work of small cases, a unit of which takes about three times as long
} classes[SIZE_COUNT] = {
    [SIZE_SMALL] = {2000, 100},  [SIZE_TABLES] = {10000, 160},  [SIZE_MEDIUM] = {50000, 90},
    [SIZE_LARGE] = {400000, 90}, [SIZE_HUGE] = {300000000, 25},
};

uint64_t budget_limit(enum size_class size)
{
    return classes[size].limit;
}

// A class may go into debt by one case, but it must first save up a part of one: the shallow
// findings of a campaign's first seconds are not to wait behind a huge case.
static bool has_credit(const struct budget *budget, enum size_class size)
{
    return budget->spent[size] + classes[size].limit / 100 <=
           budget->spent[SIZE_SMALL] * classes[size].percent / 100;
}

enum size_class budget_room(const struct budget *budget)
{
    enum size_class size = SIZE_SMALL;
    while (size + 1 < SIZE_COUNT && has_credit(budget, size + 1))
        size++;
    return size;
}

void budget_spend(struct budget *budget, uint64_t work)
{
    enum size_class size = SIZE_SMALL;
    while (size + 1 < SIZE_COUNT && work > classes[size].limit)
        size++;
    budget->spent[size] += work + CASE_OVERHEAD;
}

bool budget_allows_description(const struct budget *budget)
{
    return budget->describing <= budget->spent[SIZE_SMALL] * DESCRIPTION_PERCENT / 100;
}

void budget_spend_description(struct budget *budget, uint64_t work)
{
    budget->describing += 3 * work + DESCRIPTION_OVERHEAD;
}
