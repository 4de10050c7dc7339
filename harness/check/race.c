#include "check/race.h"

#include "base/file.h"
#include "check/symbols.h"
#include "machine/schedule.h"

#include <string.h>

enum {
    NEAR = 24 // accesses on each side of a switch that are searched
};

// The records of other harts between two of the paused one's.
struct gap {
    size_t start, end;
    unsigned hart;
};

bool race_is_lock_code(const char *file)
{
    const char *name = file_base_name(file), *found = strstr(name, "lock");
    return found && (found == name || found[-1] != 'b');
}

static bool is_data(const struct touch_record *record)
{
    struct place places[PLACE_LIMIT];
    return record->kind != TOUCH_LOCK && symbols_places(record->site, places) &&
           !race_is_lock_code(places[0].file);
}

static bool overlap(const struct touch_record *a, const struct touch_record *b)
{
    return a->address < b->address + b->length && b->address < a->address + a->length;
}

// Prefers a store.
static const struct touch_record *find_conflict(const struct gap *gap,
                                                const struct touch_record *own)
{
    const struct touch_record *load = NULL;
    for (const struct touch_record *other = schedule.log.items + gap->start;
         other < schedule.log.items + gap->end; other++) {
        if (!overlap(own, other) || !is_data(other))
            continue;
        if (other->kind != TOUCH_LOAD)
            return other;
        load = load ? load : other;
    }
    return own->kind == TOUCH_LOAD ? NULL : load;
}

// The paused hart's accesses to data on one side of the gap, nearest first.
static size_t list_near(const struct gap *gap, bool before, const struct touch_record *near[NEAR])
{
    size_t count = 0;
    for (size_t i = before ? gap->start - 1 : gap->end; i < schedule.log.count && count < NEAR;
         i += before ? -1 : 1)
        if (schedule.log.items[i].hart == gap->hart && is_data(&schedule.log.items[i]))
            near[count++] = &schedule.log.items[i];
    return count;
}

static bool is_among(const struct touch_record *record, const struct touch_record *const *records,
                     size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (overlap(record, records[i]))
            return true;
    return false;
}

// Best is a variable that the hart used on both sides, as it then took the two for one action.
static void study_gap(const struct gap *gap, struct race *race)
{
    const struct touch_record *near[2][NEAR];
    size_t counts[2] = {list_near(gap, true, near[0]), list_near(gap, false, near[1])},
           best = SIZE_MAX;
    for (unsigned side = 0; side < 2; side++) {
        for (size_t i = 0; i < counts[side]; i++) {
            const struct touch_record *own = near[side][i], *other = find_conflict(gap, own);
            size_t distance = i + (is_among(own, near[!side], MINIMUM(counts[!side], 4)) ? 0 : 4);
            if (!other || distance >= best)
                continue;
            best = distance;
            race->own = own->site;
            race->other = other->site;
            race->other_hart = other->hart;
            race->own_writes = own->kind != TOUCH_LOAD;
            race->other_writes = other->kind != TOUCH_LOAD;
            race->own_came_first = side == 0;
        }
    }
}

void race_study(struct race *race)
{
    if (!schedule.first_pause)
        return;
    struct race found = {.pause = schedule.first_pause, .paused_hart = schedule.paused_hart};
    struct gap gap = {schedule.paused_at, schedule.paused_at, schedule.paused_hart};
    while (gap.end < schedule.log.count && schedule.log.items[gap.end].hart != gap.hart)
        gap.end++;
    study_gap(&gap, &found);
    if (found.own || !race->own)
        *race = found;
}
