#include "cli/changes.h"

#include "interface/space.h"

#include <string.h>

enum {
    LINES_SHOWN = 10, // of each space's changes
    RUNS_SHOWN = 4,   // of adjacent frames, in one line
};

static void add_leaf(void *list, const struct run_mapping *mapping)
{
    *VECTOR_PUSH((stretch_list *)list) = mappings_stretch_of(mapping);
}

// What the first list has and the second does not, merged.
static void subtract(const stretch_list *list, const stretch_list *other, stretch_list *rest)
{
    size_t next = 0;
    VECTOR_EACH(leaf, list) {
        while (next < other->count && other->items[next].address < leaf->address)
            next++;
        const struct stretch *match = next < other->count ? &other->items[next] : NULL;
        if (!match || match->address != leaf->address || match->size != leaf->size ||
            match->physical != leaf->physical || strcmp(match->attributes, leaf->attributes) != 0)
            mappings_add(rest, leaf);
    }
}

static void print_difference(const char *name, char sign, const stretch_list *list,
                             const stretch_list *other, struct text *out)
{
    stretch_list rest = {0};
    subtract(list, other, &rest);
    for (size_t i = 0; i < MINIMUM(rest.count, LINES_SHOWN); i++) {
        const struct stretch *run = &rest.items[i];
        text_printf(out, "%s %c 0x%lx -> 0x%lx %s", name, sign, run->address, run->physical,
                    run->attributes);
        text_printf(out, run->size > FRAME_SIZE ? ", %lu pages\n" : "\n", run->size >> FRAME_SHIFT);
    }
    if (rest.count > LINES_SHOWN)
        text_printf(out, "%s %c %zu more ranges\n", name, sign, rest.count - LINES_SHOWN);
    VECTOR_FREE(&rest);
}

static void report_space(struct changes *changes, struct runner *runner, unsigned number,
                         struct text *out)
{
    struct seen_space *before = &changes->spaces[number], now = {0};
    struct space_label label = space_label(number);
    const char *name = label.text;
    now.exists = run_mappings(runner, number, add_leaf, &now.leaves);
    if (before->exists != now.exists)
        text_printf(out, "%s %s\n", name, now.exists ? "begins" : "is gone");
    if (now.exists) {
        print_difference(name, '-', &before->leaves, &now.leaves, out);
        print_difference(name, '+', &now.leaves, &before->leaves, out);
    }
    VECTOR_FREE(&before->leaves);
    *before = now;
}

static void add_frame(void *list, const struct run_frame *frame)
{
    *VECTOR_PUSH((frame_list *)list) = *frame;
}

static int by_address(const void *a, const void *b)
{
    const struct run_frame *first = a, *second = b;
    return (first->address > second->address) - (first->address < second->address);
}

enum fate {
    FATE_NONE,
    FATE_TABLE,
    FATE_ALLOCATED,
    FATE_SHARED,
    FATE_PRIVATE,
    FATE_FREED,
    FATE_COUNT
};

// A frame that has not been listed before was free.
static enum fate fate_of(const frame_list *frames, const struct run_frame *now)
{
    const struct run_frame *before =
        frames->count ? bsearch(now, frames->items, frames->count, sizeof *now, by_address) : NULL;
    if (!before || before->free)
        return now->free ? FATE_NONE : now->table ? FATE_TABLE : FATE_ALLOCATED;
    if (now->free)
        return FATE_FREED;
    if ((now->mappings > 1) == (before->mappings > 1))
        return FATE_NONE;
    return now->mappings > 1 ? FATE_SHARED : FATE_PRIVATE;
}

static void print_frames(const frame_list *before, const frame_list *now, enum fate fate,
                         struct text *out)
{
    static const char *const labels[FATE_COUNT] = {[FATE_TABLE] = "new tables",
                                                   [FATE_ALLOCATED] = "allocated",
                                                   [FATE_SHARED] = "now shared",
                                                   [FATE_PRIVATE] = "no longer shared",
                                                   [FATE_FREED] = "freed"};
    stretch_list runs = {0};
    uint64_t total = 0;
    VECTOR_EACH(frame, now) {
        if (fate_of(before, frame) == fate) {
            mappings_add(&runs, &(struct stretch){frame->address, frame->address, FRAME_SIZE, ""});
            total++;
        }
    }
    for (size_t i = 0; i < MINIMUM(runs.count, RUNS_SHOWN); i++) {
        const struct stretch *run = &runs.items[i];
        text_printf(out, "%s%s 0x%lx", i ? "" : labels[fate], i ? "," : ":", run->address);
        if (run->size > FRAME_SIZE)
            text_printf(out, " to 0x%lx", run->address + run->size - FRAME_SIZE);
    }
    if (total)
        text_printf(out, "%s (%lu frame%s)\n", runs.count > RUNS_SHOWN ? ", ..." : "", total,
                    total == 1 ? "" : "s");
    VECTOR_FREE(&runs);
}

void changes_report(struct changes *changes, struct runner *runner, struct text *out)
{
    frame_list now = {0};
    for (unsigned space = 0; space < SPACE_LIMIT; space++)
        report_space(changes, runner, space, out);
    run_frames(runner, add_frame, &now);
    if (now.count)
        qsort(now.items, now.count, sizeof *now.items, by_address);
    for (enum fate fate = FATE_TABLE; fate < FATE_COUNT; fate++)
        print_frames(&changes->frames, &now, fate, out);
    VECTOR_FREE(&changes->frames);
    changes->frames = now;
}

void changes_free(struct changes *changes)
{
    for (unsigned space = 0; space < SPACE_LIMIT; space++)
        VECTOR_FREE(&changes->spaces[space].leaves);
    VECTOR_FREE(&changes->frames);
}

bool changes_list_space(struct runner *runner, unsigned space, unsigned digits, struct text *out)
{
    static const char dashes[] = "----------------";
    stretch_list runs = {0};
    if (!mappings_from_host(runner, space, &runs))
        return false;
    text_printf(out, "%-*s %-16s %-*s attr\n", digits, "vaddr", "paddr", digits, "size");
    text_printf(out, "%.*s %s %.*s -------\n", digits, dashes, dashes, digits, dashes);
    VECTOR_EACH(run, &runs) {
        text_printf(out, "%0*lx %016lx %0*lx %s\n", digits, run->address, run->physical, digits,
                    run->size, run->attributes);
    }
    VECTOR_FREE(&runs);
    return true;
}
