// Traces for a kernel that is only watched: what is typed, and when.
#include "trace/generate/builder.h"

#include <string.h>

enum {
    LONGEST_PAUSE = 1 << 19, // instructions
    LINE_WORDS = 3,
};

static void add(struct builder *builder, enum operation operation, uint64_t operand)
{
    if (builder->trace->steps.count < MUTATE_STEP_LIMIT)
        *VECTOR_PUSH(&builder->trace->steps) =
            (struct step){.operation = operation, .operands[0].offset = operand};
}

static void add_word(struct builder *builder, struct text *line)
{
    const char *words = builder->profile->words;
    if (!*words || one_in(builder, 8)) {
        text_printf(line, "%c", (char)between(builder, 1, one_in(builder, 4) ? UINT8_MAX : '~'));
        return;
    }
    const char *word = words + below(builder, strlen(words));
    while (word > words && word[-1] != ' ')
        word--;
    text_append(line, word, strcspn(word, " "));
}

static void add_line(struct builder *builder)
{
    struct text line = {0};
    add_word(builder, &line);
    for (unsigned i = 1; i < LINE_WORDS && one_in(builder, 4); i++) {
        text_add(&line, " ");
        add_word(builder, &line);
    }
    text_add(&line, one_in(builder, 3) ? "\n" : "\r");
    for (size_t done = 0; done < line.length; done += sizeof(uint64_t)) {
        uint64_t keys = 0;
        memcpy(&keys, line.bytes + done, MINIMUM(sizeof keys, line.length - done));
        add(builder, OP_TYPE, keys);
    }
    text_free(&line);
}

static void add_event(struct builder *builder)
{
    uint64_t kind = below(builder, 4);
    if (kind == 0)
        add(builder, OP_TICK, 0);
    else if (kind > 1)
        add_line(builder);
    add(builder, OP_RUN,
        one_in(builder, 2) ? choose_magnitude(builder, LONGEST_PAUSE)
                           : between(builder, 1, LONGEST_PAUSE));
}

void watching_add_steps(struct builder *builder)
{
    for (uint64_t count = choose_magnitude(builder, 12); count > 0; count--)
        add_event(builder);
}

void watching_change(struct builder *builder)
{
    struct trace *trace = builder->trace;
    trace->steps.count -= one_in(builder, 2) ? 0 : below(builder, trace->steps.count);
    struct step *step = &trace->steps.items[below(builder, trace->steps.count)];
    if (step->operation == OP_RUN)
        step->operands[0].offset = between(builder, 1, LONGEST_PAUSE);
    watching_add_steps(builder);
}
