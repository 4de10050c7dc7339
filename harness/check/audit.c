// The part of frames.h that goes through all that the allocator will issue.
#include "check/frames.h"
#include "check/symbols.h"

#include <string.h>

static bool blame_allocator(struct checker *checker)
{
    checker->evidence.function = checker_function(checker, OP_KALLOC);
    return false;
}

static int ascending(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

static bool check_answer(struct checker *checker, uint64_t address, bool repeated)
{
    const struct frame *frame = ram_frame(&checker->machine->ram, address);
    if (!frame || frame_offset(address) ||
        (frame->state != FRAME_FREE && frame->state < FRAME_SPARE))
        evidence_begin(checker, RULE_OUTSIDE_RAM, 0, "issued 0x%lx, which is not a usable frame",
                       address);
    else if (repeated)
        evidence_begin(checker, RULE_ISSUED_TWICE, 0, "issued frame 0x%lx twice", address);
    else if (frame->state == FRAME_ISSUED &&
             (checker->profile->has.reported_pool || frame->uses.leaves || frame->uses.table))
        evidence_begin(checker, RULE_ISSUED_TWICE, 0, "issued frame 0x%lx, which is in use",
                       address);
    else
        return true;
    if (frame)
        evidence_history(checker, frame);
    return blame_allocator(checker);
}

// Sorts the answers. Each must be a usable frame that is issued once and not in use.
static bool check_answers(struct checker *checker)
{
    struct pool *pool = &checker->machine->pool;
    if (pool->answers.count)
        qsort(pool->answers.items, pool->answers.count, sizeof *pool->answers.items, ascending);
    for (size_t i = 0; i < pool->answers.count; i++)
        if (!check_answer(checker, pool->answers.items[i],
                          i > 0 && pool->answers.items[i] == pool->answers.items[i - 1]))
            return false;
    return true;
}

static bool is_answered(struct checker *checker, const struct frame *frame)
{
    struct pool *pool = &checker->machine->pool;
    uint64_t address = ram_address(&checker->machine->ram, frame);
    return pool->answers.count &&
           bsearch(&address, pool->answers.items, pool->answers.count, sizeof address, ascending);
}

bool frames_audit(struct checker *checker)
{
    struct pool *pool = &checker->machine->pool;
    if (!frames_ask(checker, NULL, SIZE_MAX))
        return !machine_has_incident(checker->machine) ||
               (!frames_went_unanswered(checker) && evidence_from_incident(checker));
    if (!check_answers(checker))
        return false;
    if (!checker->pool_is_known || pool->is_heap || pool->answers.count >= pool->free_frames)
        return true;
    evidence_begin(checker, RULE_LEAK, 0, "has lost free frames");
    evidence_detail(checker, "%lu frames are free, but the allocator issues only %zu",
                    pool->free_frames, pool->answers.count);
    VECTOR_EACH(frame, &checker->machine->ram.seen) {
        if ((*frame)->state == FRAME_FREE && !is_answered(checker, *frame)) {
            evidence_detail(checker, "it never issues frame 0x%lx",
                            ram_address(&checker->machine->ram, *frame));
            evidence_history(checker, *frame);
            break;
        }
    }
    return blame_allocator(checker);
}

static const char *file_at(struct checker *checker, site_t site)
{
    struct place places[PLACE_LIMIT];
    return symbols_places(checker->symbols, site, places) ? places[0].file : NULL;
}

static bool is_in_allocator_file(void *context, site_t site)
{
    struct checker *checker = context;
    const char *file = file_at(checker, site);
    return file && strcmp(file, checker->frames.allocator_file) == 0;
}

// The allocator lives in the source file that last wrote to a free frame.
static void learn_allocator_file(struct checker *checker)
{
    struct pool *pool = &checker->machine->pool;
    const struct frame *frame =
        pool->answers.count ? ram_frame(&checker->machine->ram, pool->answers.items[0]) : NULL;
    checker->frames.allocator_file = frame ? file_at(checker, frame->written_by) : NULL;
    pool->is_allocator_code = checker->frames.allocator_file ? is_in_allocator_file : NULL;
    pool->context = checker;
}

bool frames_learn_pool(struct checker *checker)
{
    struct machine *machine = checker->machine;
    machine->pool.answers.count = 0;
    // An allocator that breaks down when it is empty must not hide all else; `drain` will show it.
    frames_ask(checker, NULL, SIZE_MAX);
    incident_clear(&machine->incident);
    if (!check_answers(checker))
        return false;
    checker->pool_is_known = machine->pool.answers.count > 0;
    for (size_t i = 0; i < machine->ram.seen.count; i++)
        if (machine->ram.seen.items[i]->state == FRAME_FREE)
            pool_believe(machine, machine->ram.seen.items[i], FRAME_SPARE);
    VECTOR_EACH(answer, &machine->pool.answers)
        pool_believe(machine, ram_frame(&machine->ram, *answer), FRAME_FREE);
    learn_allocator_file(checker);
    return true;
}
