#include "trace/knob.h"

#include "trace/recipe.h"

enum {
    SEGMENT_LIMIT = RECIPE_BYTES_LIMIT / RECIPE_HEADER_LIMIT
};

bool knob_fits(enum operand_kind kind)
{
    enum operand_notation notation = operand_types[kind].notation;
    return kind && notation != NOTATION_LETTERS && notation != NOTATION_WORD &&
           notation != NOTATION_CHOICE && notation != NOTATION_QUOTED;
}

struct knob knob_choose(struct random *random, const struct trace *trace, size_t step)
{
    const struct step *chosen = &trace->steps.items[step];
    struct knob knob = {step, KNOB_OPERAND, random_below(random, ARGUMENT_LIMIT)};
    unsigned operands[OPERAND_LIMIT], count = 0;
    for (unsigned i = 0; i < OPERAND_LIMIT; i++)
        if (knob_fits(operation_operand(chosen->operation, i)))
            operands[count++] = i;
    if (chosen->fail && random_one_in(random, 2))
        knob.kind = KNOB_FAILURE;
    else if (operation_has(chosen->operation, TRAIT_COMMAND))
        knob.kind =
            KNOB_ARGUMENT_COUNT + random_below(random, KNOB_KIND_COUNT - KNOB_ARGUMENT_COUNT);
    else
        knob.index = count ? operands[knob.index % count] : 0;
    return knob;
}

static bool turn_count(unsigned *count, int64_t amount, uint64_t least, uint64_t most)
{
    uint64_t value = *count + (uint64_t)amount;
    if (value < least || value > most)
        return false;
    *count = value;
    return true;
}

static bool turn_arguments(struct recipe *recipe, struct knob knob, int64_t amount)
{
    static const struct recipe_argument plain = {{"a", 1}, 1};
    unsigned count = recipe->argument_count;
    for (unsigned i = count; i < ARGUMENT_LIMIT; i++)
        recipe->arguments[i] = plain;
    if (knob.kind == KNOB_ARGUMENT_COUNT)
        return turn_count(&recipe->argument_count, amount, 0, ARGUMENT_LIMIT);
    struct recipe_argument *argument = &recipe->arguments[count ? knob.index % count : 0];
    return count && argument->text.length == 1 &&
           turn_count(&argument->copies, amount, 1, ARGUMENT_LENGTH_LIMIT);
}

// The segments after it make way, by whole pages.
static bool turn_segment(struct recipe *recipe, struct knob knob, int64_t amount)
{
    struct recipe_header *header = &recipe->headers[knob.index % recipe->header_count];
    uint64_t end = frame_up(header->address + header->memory_size);
    *(knob.kind == KNOB_SEGMENT_ADDRESS ? &header->address : &header->memory_size) += amount;
    header->file_size += knob.kind == KNOB_SEGMENT_SIZE ? amount : 0;
    for (struct recipe_header *later = header + 1; later < recipe->headers + recipe->header_count;
         later++)
        later->address += frame_up(header->address + header->memory_size) - end;
    return header->file_size <= SEGMENT_LIMIT;
}

static bool turn_recipe(struct recipe *recipe, struct knob knob, int64_t amount)
{
    if (knob.kind == KNOB_ARGUMENT_COUNT || knob.kind == KNOB_ARGUMENT_LENGTH)
        return turn_arguments(recipe, knob, amount);
    if (knob.kind != KNOB_FIELD)
        return recipe->header_count && turn_segment(recipe, knob, amount);
    if (recipe->override_count)
        recipe->overrides[knob.index % recipe->override_count].value += amount;
    return recipe->override_count;
}

static bool turn_command(struct trace *trace, struct knob knob, int64_t amount)
{
    struct step *step = &trace->steps.items[knob.step];
    char *command = memory_string(trace_command(trace, step));
    struct recipe recipe;
    recipe_read(command, &recipe);
    bool turns = turn_recipe(&recipe, knob, amount);
    if (turns)
        recipe_store(&recipe, trace, step);
    free(command);
    return turns;
}

bool knob_turn(struct trace *trace, struct knob knob, int64_t amount)
{
    struct step *step = &trace->steps.items[knob.step];
    if (knob.kind == KNOB_FAILURE)
        return turn_count(&step->fail, amount, 1, INT32_MAX);
    if (knob.kind != KNOB_OPERAND)
        return turn_command(trace, knob, amount);
    enum operand_kind kind = operation_operand(step->operation, knob.index);
    uint64_t value = step->operands[knob.index].offset + amount;
    if (!knob_fits(kind) || value > operand_types[kind].maximum)
        return false;
    step->operands[knob.index].offset = value;
    return true;
}
