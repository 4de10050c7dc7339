#include "trace/shrink/shrinker.h"

enum {
    PLAIN_NAMES = 3,
};

static bool has_other(const struct step *step)
{
    return operation_names_other(step->operation);
}

// A step often matters only because it ends its process, or touches a page.
static bool may_stand_for(enum operation plainer, enum operation original)
{
    unsigned needs = operation_table[original].needs;
    if (plainer == original)
        return false;
    if (plainer == OP_EXIT)
        return operation_has(original, TRAIT_INSTRUCTION | TRAIT_COMMAND);
    if (plainer == OP_LOAD)
        return operation_has(original, TRAIT_INSTRUCTION) || needs == ENTRY_R;
    return needs == ENTRY_W;
}

// Only the address stays.
static void substitute(struct step *step, enum operation plainer)
{
    step->operation = plainer;
    step->other = 0;
    step->bad_pointer = POINTER_NONE;
    step->stride = operation_has(plainer, TRAIT_AT_ADDRESS) ? step->stride : 0;
    for (unsigned i = 0; i < OPERAND_LIMIT; i++) {
        enum operand_kind kind = operation_operand(plainer, i);
        if (kind != OPERAND_ADDRESS)
            step->operands[i] = (struct operand){.offset = kind == OPERAND_BYTE ? PLAIN_BYTE : 0};
    }
}

void shrink_operations(struct shrinker *shrinker, shrink_attempt *attempt)
{
    static const enum operation plain[] = {OP_EXIT, OP_LOAD, OP_STORE};
    for (size_t i = 0; i < shrinker->best->steps.count; i++) {
        for (const enum operation *plainer = plain; plainer < plain + COUNT_OF(plain); plainer++) {
            struct step *step = &shrink_new_candidate(shrinker)[i];
            if (!may_stand_for(*plainer, step->operation) ||
                !(operation_table[*plainer].subjects & SUBJECT_BIT(step->subject)) ||
                step->expectation)
                continue;
            substitute(step, *plainer);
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
        if (operation_operand(step->operation, 0) == OPERAND_ADDRESS &&
            (address->anchor == ANCHOR_HEAP || address->anchor == ANCHOR_BRK)) {
            *address = (struct operand){ANCHOR_DATA, address->offset % FRAME_SIZE};
            moved = true;
        }
    }
    if (moved)
        shrink_try_candidate(shrinker);
}

static void rename_choice(struct step *step, enum operand_kind kind, uint64_t from)
{
    for (unsigned i = 0; i < OPERAND_LIMIT; i++) { // the bad pointer of an exec has no kind
        struct operand *operand = &step->operands[i];
        enum operand_kind own = operation_operand(step->operation, i);
        if ((own == OPERAND_SOURCE ? OPERAND_FILE : own) == kind && operand->offset == from)
            operand->offset = 0;
        if (kind == OPERAND_MAPPING && operand->anchor == ANCHOR_MAP + from)
            operand->anchor = ANCHOR_MAP;
    }
}

// A mapping, a file or a segment is named by several steps, which must all change together.
void shrink_choices(struct shrinker *shrinker)
{
    static const enum operand_kind kinds[] = {OPERAND_MAPPING, OPERAND_FILE, OPERAND_SEGMENT};
    for (const enum operand_kind *kind = kinds; kind < kinds + COUNT_OF(kinds); kind++) {
        for (uint64_t from = 1; from <= operand_types[*kind].maximum; from++) {
            shrink_new_candidate(shrinker);
            bool changed = false;
            VECTOR_EACH(step, &shrinker->candidate.steps) {
                struct step before = *step;
                rename_choice(step, *kind, from);
                for (unsigned i = 0; i < OPERAND_LIMIT; i++)
                    changed |= step->operands[i].anchor != before.operands[i].anchor ||
                               step->operands[i].offset != before.operands[i].offset;
            }
            if (changed)
                shrink_try_candidate(shrinker);
        }
    }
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
        uint32_t others =
            operation_starts_other(step->operation) ? MAXIMUM(step->repeat, 1) : has_other(step);
        for (uint32_t i = 0; i < others; i++)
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
