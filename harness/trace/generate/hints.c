// Changes that use the kernel's own numbers, which no generator could guess.
#include "trace/generate/builder.h"
#include "trace/knob.h"

static uint64_t recall(struct builder *builder, const struct mutate_hints *hints)
{
    return hints->values[below(builder, MINIMUM(hints->count, MUTATE_HINTS))];
}

void mutate_hint(struct mutate_hints *hints, uint64_t value)
{
    for (size_t i = 0; i < MINIMUM(hints->count, MUTATE_HINTS); i++)
        if (hints->values[i] == value)
            return;
    hints->values[hints->count++ % MUTATE_HINTS] = value;
}

// The kernel may count in pages what a step counts in bytes, and the other way round.
void hints_use_number(struct builder *builder, struct step *step)
{
    unsigned index = below(builder, operation_find_operand(step->operation, OPERAND_NONE));
    enum operand_kind kind = operation_operand(step->operation, index);
    if (!builder->mutator->numbers.count || !knob_fits(kind))
        return;
    uint64_t number = recall(builder, &builder->mutator->numbers) + ONE_OF(builder, 0, 0, 0, 1, -1);
    number = ONE_OF(builder, number, number, number * FRAME_SIZE, number / FRAME_SIZE);
    if (kind == OPERAND_DELTA && one_in(builder, 2))
        number = -number;
    if (number <= operand_types[kind].maximum)
        step->operands[index] = (struct operand){ANCHOR_NONE, number};
}

void hints_plant_word(struct builder *builder)
{
    const struct mutator *mutator = builder->mutator;
    const struct mutate_hints *hints =
        one_in(builder, 2) ? &mutator->numbers : &mutator->free_words;
    const struct forecast_space *space = compose_space(builder, style_subject(builder));
    if (!space || !hints->count ||
        !(style_supported(builder, space->subject) & OPERATION_BIT(OP_STORE)))
        return;
    uint64_t word = recall(builder, hints);
    struct step store = {OP_STORE, space->subject, .name = space->name,
                         .operands = {choose_address(builder, space)}};
    store.operands->offset = frame_down(store.operands->offset);
    bool is_fill = word == (word & UINT8_MAX) * (UINT64_MAX / UINT8_MAX);
    if (is_fill && style_supported(builder, space->subject) & OPERATION_BIT(OP_COPYOUT)) {
        store.operation = OP_COPYOUT;
        store.operands[1].offset = FRAME_SIZE;
        store.operands[2].offset = word & UINT8_MAX;
        compose_add(builder, &store);
        return;
    }
    store.operands->offset += ONE_OF(builder, 0, 0, sizeof word, FRAME_SIZE - sizeof word);
    for (unsigned i = 0; i < sizeof word; i++, store.operands->offset++) {
        store.operands[1].offset = word >> 8 * i & UINT8_MAX;
        compose_add(builder, &store);
    }
}
