#include "check/race.h"

#include "base/file.h"
#include "check/symbols.h"

#include <string.h>

enum {
    CLOSE = 4,
    NEAR = 24, // accesses on each side of a switch that are searched
};

// The records of other harts between two of the paused one's.
struct gap {
    size_t start, end;
    unsigned hart;
};

bool race_is_lock_code(const char *name)
{
    const char *base = file_base_name(name), *found = strstr(base, "lock");
    return found && (found == base || (found[-1] != 'b' && found[-1] != 'c'));
}

static bool is_data(struct checker *checker, const struct touch_record *record)
{
    struct place places[PLACE_LIMIT];
    return record->kind != TOUCH_LOCK && symbols_places(checker->symbols, record->site, places) &&
           !race_is_lock_code(places->file) && !race_is_lock_code(places->function);
}

static bool overlap(const struct touch_record *a, const struct touch_record *b)
{
    return a->address < b->address + b->length && b->address < a->address + a->length;
}

// Prefers a store.
static const struct touch_record *find_conflict(struct checker *checker, const struct gap *gap,
                                                const struct touch_record *own)
{
    const struct interleaving *order = &checker->machine->interleaving;
    const struct touch_record *load = NULL;
    for (const struct touch_record *other = order->accesses.items + gap->start;
         other < order->accesses.items + gap->end; other++) {
        if (!overlap(own, other) || !is_data(checker, other))
            continue;
        if (other->kind != TOUCH_LOAD)
            return other;
        load = load ? load : other;
    }
    return own->kind == TOUCH_LOAD ? NULL : load;
}

// The paused hart's accesses to data on one side of the gap, nearest first.
static size_t list_near(struct checker *checker, const struct gap *gap, bool before,
                        const struct touch_record *near[NEAR])
{
    const struct interleaving *order = &checker->machine->interleaving;
    size_t count = 0;
    for (size_t i = before ? gap->start - 1 : gap->end; i < order->accesses.count && count < NEAR;
         i += before ? -1 : 1)
        if (order->accesses.items[i].hart == gap->hart &&
            is_data(checker, &order->accesses.items[i]))
            near[count++] = &order->accesses.items[i];
    return count;
}

// Of the nearest few: one to the same variable, or else one that also conflicts, or else the first.
static const struct touch_record *find_related(struct checker *checker, const struct gap *gap,
                                               const struct touch_record *own,
                                               const struct touch_record *const *near, size_t count)
{
    for (size_t i = 0; i < MINIMUM(count, CLOSE); i++)
        if (overlap(own, near[i]))
            return near[i];
    for (size_t i = 0; i < MINIMUM(count, CLOSE); i++)
        if (find_conflict(checker, gap, near[i]))
            return near[i];
    return count ? near[0] : NULL;
}

// Best is a variable that the hart used on both sides, as it then took the two for one action.
static size_t remoteness(struct checker *checker, const struct gap *gap,
                         const struct touch_record *own, const struct touch_record *across)
{
    if (!across)
        return NEAR;
    return overlap(own, across) ? 0 : find_conflict(checker, gap, across) ? CLOSE : 2 * CLOSE;
}

// Better still is the access that a switch could not be moved past, unless a lock stood in the way.
static bool ends_window(struct checker *checker, const struct gap *gap,
                        const struct touch_record *own, const struct touch_record *across)
{
    return checker->switches_are_latest &&
           (own == checker->machine->interleaving.accesses.items + gap->end ||
            (across && overlap(own, across)));
}

static void study_pause(struct checker *checker, const struct pause *pause, struct race *race)
{
    const struct interleaving *order = &checker->machine->interleaving;
    struct gap gap = {pause->accesses_before, pause->accesses_before, pause->hart};
    while (gap.end < order->accesses.count && order->accesses.items[gap.end].hart != gap.hart)
        gap.end++;
    const struct touch_record *near[2][NEAR];
    size_t counts[2] = {list_near(checker, &gap, true, near[0]),
                        list_near(checker, &gap, false, near[1])};
    if (!race->own && pause->chosen)
        *race = (struct race){.pause = pause->site, .paused_hart = pause->hart};
    for (unsigned side = 0; side < 2; side++) {
        for (size_t i = 0; i < counts[side]; i++) {
            const struct touch_record *own = near[side][i],
                                      *other = find_conflict(checker, &gap, own);
            const struct touch_record *across =
                other ? find_related(checker, &gap, own, near[!side], counts[!side]) : NULL;
            size_t distance = i + !pause->chosen * NEAR;
            if (!pause->chosen || side == 0 || !ends_window(checker, &gap, own, across))
                distance += 1 + remoteness(checker, &gap, own, across);
            if (other && (!race->own || distance < race->distance))
                *race = (struct race){
                    .pause = pause->site,
                    .paused_hart = pause->hart,
                    .own = own->site,
                    .other = other->site,
                    .across = across ? across->site : 0,
                    .distance = distance,
                    .own_writes = own->kind != TOUCH_LOAD,
                    .other_writes = other->kind != TOUCH_LOAD,
                    .own_came_first = side == 0,
                };
        }
    }
}

void race_study(struct checker *checker, struct race races[HART_LIMIT])
{
    VECTOR_EACH(pause, &checker->machine->interleaving.pauses)
        study_pause(checker, pause, &races[pause->hart]);
}

const char *race_function(struct checker *checker, const struct race *race)
{
    struct place places[PLACE_LIMIT];
    size_t count = symbols_places(checker->symbols, race->own ? race->own : race->pause, places);
    size_t index =
        symbols_fork(checker->symbols, places, count, race->across ? race->across : race->pause);
    for (index = index < count ? index : 0; index + 1 < count; index++)
        if (!race_is_lock_code(places[index].file) && !file_has_suffix(places[index].file, ".h"))
            break;
    return count ? places[index].function : NULL;
}
