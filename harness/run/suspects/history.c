// Who did the harm, and who handled the entry or the frame before.
#include "run/suspects/inquiry.h"

#include <string.h>

static void follow_clue(struct inquiry *inquiry, site_t site, enum line_weight weight)
{
    struct checker *checker = &inquiry->runner->checker;
    struct place places[PLACE_LIMIT];
    bool helps_harm = weight == LINE_HARMS;
    for (size_t i = 0, count = symbols_places(checker->symbols, site, places); i < count; i++) {
        helps_harm = helps_harm && i + 1 < count && verdict_is_helper(checker, &places[i]);
        inquiry_accuse(inquiry, &places[i], SIGN_IN_HISTORY, 1, weight);
        inquiry_accuse(inquiry, &places[i], SIGN_HELPS_HARM, helps_harm, weight);
    }
}

static void follow_way_to(struct inquiry *inquiry, site_t site, enum sign sign)
{
    struct place places[PLACE_LIMIT];
    size_t count = symbols_places(inquiry->runner->checker.symbols, site, places);
    for (size_t i = 0; i < count; i++)
        if (!race_is_lock_code(places[i].file))
            inquiry_accuse(inquiry, &places[i], sign, 1, LINE_ON_THE_WAY);
}

// Each store that the entry at the end of the walk has had since its table was made.
static void follow_entry(struct inquiry *inquiry, const struct picture_walk *walk)
{
    struct machine *machine = inquiry->runner->machine;
    const struct picture_entry *entry = &walk->entries[walk->depth - 1];
    const struct frame *frame = ram_frame(&machine->ram, entry->table);
    size_t offset = (size_t)entry->index * machine->geometry->entry_bytes;
    for (uint32_t number = frame ? frame->last_store : 0; number;) {
        const struct store_record *record = &machine->journal.stores.items[number - 1];
        if (offset - record->offset < record->length && record->length == FRAME_SIZE)
            return;
        if (offset - record->offset < record->length)
            follow_clue(inquiry, record->site, LINE_IN_HISTORY);
        number = record->earlier;
    }
}

static void follow_evidence(struct inquiry *inquiry)
{
    const struct evidence *evidence = &inquiry->runner->checker.evidence;
    struct circumstances circumstances = tolerance_circumstances(inquiry->runner);
    follow_clue(inquiry, evidence->blame, LINE_HARMS);
    for (unsigned i = 0; i < evidence->clue_count; i++)
        if (evidence->clues[i].site != evidence->blame)
            follow_clue(inquiry, evidence->clues[i].site, LINE_IN_HISTORY);
    for (unsigned i = 0; i < evidence->walk_count; i++)
        if (evidence->walks[i].depth)
            follow_entry(inquiry, &evidence->walks[i]);
    for (unsigned hart = 0; hart < HART_LIMIT && inquiry->finding->needs_race; hart++) {
        const struct race *race = &circumstances.races[hart];
        const site_t sites[] = {race->pause, race->own, race->other, race->across};
        for (size_t i = 0; i < COUNT_OF(sites); i++)
            follow_way_to(inquiry, sites[i], SIGN_IN_RACE);
    }
    if (inquiry->finding->needs_shortage)
        follow_way_to(inquiry, circumstances.last_failure, SIGN_MEETS_SHORTAGE);
}

// Of a finding during the boot, only these are left.
static void follow_printed_clues(struct inquiry *inquiry)
{
    const struct clue *first = inquiry->finding->clues;
    for (const struct clue *clue = first; clue < first + inquiry->finding->clue_count; clue++)
        inquiry_accuse(inquiry, &(struct place){clue->function, clue->file, .line = clue->line},
                       SIGN_IN_HISTORY, 1, LINE_IN_HISTORY);
}

static void name_the_named(struct inquiry *inquiry)
{
    const char *named = inquiry->finding->function;
    struct place place;
    VECTOR_EACH(candidate, &inquiry->candidates) {
        if (strcmp(candidate->place.function, named) == 0) {
            candidate->signs[SIGN_NAMED] = 1;
            return;
        }
    }
    if (symbols_definition(inquiry->runner->checker.symbols, named, &place))
        inquiry_accuse(inquiry, &place, SIGN_NAMED, 1, LINE_RUNS);
}

void history_accuse(struct inquiry *inquiry, const struct run_request *request)
{
    struct run_result result = {0};
    inquiry->is_from_boot =
        inquiry_run(inquiry, inquiry->trace, request, &result) != VERDICT_FINDING ||
        !inquiry->runner->boot.takes_steps;
    if (inquiry->is_from_boot)
        follow_printed_clues(inquiry);
    else
        follow_evidence(inquiry);
    name_the_named(inquiry);
    text_free(&result.error);
}
