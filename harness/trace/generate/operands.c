// The operands of any step, drawn from nothing but the description of its operation.
#include "trace/generate/builder.h"

// Where the step is to work. For a copy, or at one byte, only the start counts.
struct place {
    const struct forecast_space *space;
    struct operand start;
    uint64_t address, length;
};

static bool takes_range(enum operation operation)
{
    return operation_operand(operation, 1) == OPERAND_ADDRESS ||
           operation_find_operand(operation, OPERAND_LENGTH) < OPERAND_LIMIT ||
           operation_find_operand(operation, OPERAND_PAGES) < OPERAND_LIMIT;
}

static struct place choose_place(struct builder *builder, const struct forecast_space *space,
                                 enum operation operation)
{
    struct place place = {space, .length = FRAME_SIZE};
    if (operation_has(operation, TRAIT_AT_PAGES) || takes_range(operation)) {
        struct range range =
            operation_has(operation, TRAIT_GROWS)
                ? choose_new_range(builder, space, !operation_has(operation, TRAIT_PER_PAGE))
                : choose_used_range(builder, space);
        place.start = choose_anchor(builder, space, range.start);
        place.length = range.length;
    } else if (operation_find_operand(operation, OPERAND_ADDRESS) < OPERAND_LIMIT) {
        place.start = choose_address(builder, space);
    }
    place.address = forecast_resolve(&builder->forecast, space, place.start);
    return place;
}

// Two addresses are the old and the new end of what the subject has, so a release goes downwards.
static struct operand choose_end(struct builder *builder, const struct place *place,
                                 enum operation operation, unsigned index)
{
    bool first = index == operation_find_operand(operation, OPERAND_ADDRESS);
    bool downwards = operation_operand(operation, 1) == OPERAND_ADDRESS &&
                     operation_has(operation, TRAIT_RELEASES);
    return first != downwards
               ? place->start
               : choose_anchor(builder, place->space, place->address + place->length);
}

static uint64_t choose_delta(struct builder *builder, const struct forecast_space *space)
{
    if (space->end > space->heap && one_in(builder, 2))
        return -choose_magnitude(builder, space->end - space->heap);
    return choose_growth(builder, space->end, false) - space->end;
}

// For a kind that nothing more is known of.
static uint64_t choose_number(struct builder *builder, const struct operand_type *type)
{
    if (type->keyword && one_in(builder, 2))
        return OPERAND_KEYWORD;
    if (type->notation == NOTATION_CHOICE)
        return below(builder, type->maximum + 1);
    uint64_t unit = type->notation == NOTATION_HEXADECIMAL ? FRAME_SIZE : 1;
    uint64_t number = chance(builder, builder->style.hostile) ? choose_extreme(builder)
                                                              : unit * below(builder, 4);
    return MINIMUM(number, type->maximum);
}

static uint64_t choose_value(struct builder *builder, const struct place *place,
                             enum operation operation, enum operand_kind kind)
{
    switch (kind) {
    case OPERAND_LENGTH:
        return place->length;
    case OPERAND_PAGES:
        return place->length / FRAME_SIZE;
    case OPERAND_DELTA:
        return choose_delta(builder, place->space);
    case OPERAND_COPY_LENGTH:
        return choose_length(builder, place->space, place->address);
    case OPERAND_BYTE: // neighbours differ, so that a store that lands in the wrong place shows
        return one_in(builder, 16) ? 0 : between(builder, 1, UINT8_MAX);
    case OPERAND_FLAG:
        return !one_in(builder, 4);
    case OPERAND_PERMISSIONS:
        return !operation_has(operation, TRAIT_GROWS) && one_in(builder, 12)
                   ? 0
                   : choose_permissions(builder);
    case OPERAND_ENTRY_BITS:
        return one_in(builder, 6) ? choose_permissions(builder)
                                  : choose_permissions(builder) | ENTRY_U;
    default:
        return choose_number(builder, &operand_types[kind]);
    }
}

void operands_choose(struct builder *builder, const struct forecast_space *space, struct step *step)
{
    static const struct forecast_space empty = {.subject = SUBJECT_TABLE};
    enum operation operation = step->operation;
    if (step->subject == SUBJECT_BLOCK)
        step->name = below(builder, BLOCKS_USED);
    if (operation_starts_other(operation))
        step->other = forecast_free_name(&builder->forecast, step->subject, 1);
    else if (operation_names_other(operation))
        step->other = below(builder, forecast_count(&builder->forecast, step->subject));

    struct place place = choose_place(builder, space ? space : &empty, operation);
    enum operand_kind kind;
    for (unsigned i = 0; (kind = operation_operand(operation, i)); i++) {
        if (kind == OPERAND_ADDRESS)
            step->operands[i] = choose_end(builder, &place, operation, i);
        else
            step->operands[i].offset = choose_value(builder, &place, operation, kind);
    }
    if (operation_has(operation, TRAIT_COMMAND)) {
        struct recipe recipe;
        invent_command(builder, &recipe);
        recipe_store(&recipe, builder->trace, step);
    }
}
