// Holds what the mutator makes to its promise: the text of a trace reads back as the same trace.
#pragma once

#include "trace/command.h"
#include "trace/mutate.h"
#include "trace/tests/parsing.h"

static inline bool steps_equal(const struct step *a, const struct step *b)
{
    bool equal = a->operation == b->operation && a->subject == b->subject && a->name == b->name &&
                 a->other == b->other && a->repeat == b->repeat && a->fail == b->fail &&
                 a->keeps_failing == b->keeps_failing && a->hart == b->hart &&
                 a->interrupt == b->interrupt && a->concurrent == b->concurrent &&
                 a->expectation == b->expectation && a->rounds == b->rounds &&
                 a->bad_pointer == b->bad_pointer &&
                 memcmp(a->switches, b->switches, sizeof a->switches) == 0;
    for (unsigned i = 0; i < OPERAND_LIMIT; i++)
        equal = equal && a->operands[i].anchor == b->operands[i].anchor &&
                a->operands[i].offset == b->operands[i].offset;
    return equal;
}

// Check's assertions are slow even when they hold, so these loops only call it to fail.
static inline void expect_round_trip(const struct trace *trace, enum paging_mode mode)
{
    static struct trace again;
    static struct command command;
    struct text error = {0};
    const char *text = printed(trace);
    parse(&again, text);
    if (trace->steps.count > MUTATE_STEP_LIMIT || strlen(text) > MUTATE_TEXT_LIMIT ||
        again.steps.count != trace->steps.count)
        ck_abort_msg("wrong length: %s", text);
    for (size_t i = 0; i < trace->steps.count; i++) {
        const char *before = trace_command(trace, &trace->steps.items[i]);
        const char *after = trace_command(&again, &again.steps.items[i]);
        if (!steps_equal(&trace->steps.items[i], &again.steps.items[i]) ||
            (before && strcmp(before, after) != 0))
            ck_abort_msg("step %zu changed: %s", i + 1, text);
        if (before && !command_build(&command, before, mode, NULL, &error))
            ck_abort_msg("%s", error.bytes);
    }
}
