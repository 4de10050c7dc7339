#include "trace/shrink/shrinker.h"

#define OF(operation) OPERATION_BIT(OP_##operation)

enum {
    PLAIN_NAMES = 3,
};

static bool has_other(const struct step *step)
{
    return syntax_operations[step->operation].has_other;
}

// A step often matters only because it ends its process, or touches a page.
void shrink_operations(struct shrinker *shrinker, shrink_attempt *attempt)
{
    static const struct {
        uint64_t originals;
        enum operation plainer;
    } substitutes[] = {
        {OF(LOAD) | OF(STORE) | OF(FETCH) | OF(EXEC), OP_EXIT},
        {OF(STORE) | OF(FETCH) | OF(COPYIN) | OF(COPYINSTR), OP_LOAD},
        {OF(COPYOUT) | OF(WAIT), OP_STORE},
    };
    for (size_t i = 0; i < shrinker->best->steps.count; i++) {
        for (size_t row = 0; row < COUNT_OF(substitutes); row++) {
            struct step *step = &shrink_new_candidate(shrinker)[i];
            const struct operation_syntax *syntax = &syntax_operations[substitutes[row].plainer];
            if (!(substitutes[row].originals & OPERATION_BIT(step->operation)) ||
                !(syntax->subjects & SUBJECT_BIT(step->subject)) || step->expectation)
                continue;
            step->operation = substitutes[row].plainer;
            for (unsigned operand = 0; operand < OPERAND_LIMIT; operand++)
                if (syntax->operands[operand] != OPERAND_ADDRESS)
                    step->operands[operand] = (struct operand){
                        .offset = syntax->operands[operand] == OPERAND_BYTE ? PLAIN_BYTE : 0};
            attempt(shrinker);
        }
    }
}

// If an earlier process or table can take a step, the later one may not be needed.
void shrink_subjects(struct shrinker *shrinker)
{
    for (size_t i = 0; i < shrinker->best->steps.count; i++) {
        for (unsigned name = 0; name < MINIMUM(PLAIN_NAMES, shrinker->best->steps.items[i].name);
             name++) {
            shrink_new_candidate(shrinker)[i].name = (uint16_t)name;
            shrink_try_candidate(shrinker);
        }
    }
}

// The data page needs no sbrk, so accesses that can move there may let one go.
void shrink_heap_addresses(struct shrinker *shrinker)
{
    bool moved = false;
    shrink_new_candidate(shrinker);
    VECTOR_EACH(step, &shrinker->candidate.steps) {
        struct operand *address = &step->operands[0];
        if (step->operation != OP_SBRK &&
            (address->anchor == ANCHOR_HEAP || address->anchor == ANCHOR_BRK)) {
            *address = (struct operand){ANCHOR_DATA, address->offset % PAGE_BYTES};
            moved = true;
        }
    }
    if (moved)
        shrink_try_candidate(shrinker);
}

// Closes the gaps between the names in use; p0 keeps its own.
void shrink_names(struct shrinker *shrinker, enum subject subject)
{
    uint16_t names[PROCESS_LIMIT] = {subject == SUBJECT_PROCESS};
    shrink_new_candidate(shrinker);
    VECTOR_EACH(step, &shrinker->candidate.steps) {
        if (step->subject != subject)
            continue;
        names[step->name] = 1;
        for (uint32_t i = 0; has_other(step) && i < MAXIMUM(step->repeat, 1); i++)
            names[step->other + i] = 1;
    }
    bool changed = false;
    for (unsigned name = 0, next = 0; name < PROCESS_LIMIT; name++) {
        changed |= names[name] && name != next;
        names[name] = names[name] ? next++ : 0;
    }
    VECTOR_EACH(step, &shrinker->candidate.steps) {
        if (step->subject == subject) {
            step->name = names[step->name];
            step->other = has_other(step) ? names[step->other] : 0;
        }
    }
    if (changed)
        shrink_try_candidate(shrinker);
}
