#include "trace/trace.h"

#include <string.h>

void trace_clear(struct trace *trace)
{
    trace->options = (struct machine_options){0};
    trace->backend = BACKEND_AUTO;
    trace->steps.count = 0;
    text_clear(&trace->commands);
}

void trace_free(struct trace *trace)
{
    VECTOR_FREE(&trace->steps);
    text_free(&trace->commands);
    trace_clear(trace);
}

void trace_copy(struct trace *to, const struct trace *from)
{
    if (to == from)
        return;
    trace_clear(to);
    to->options = from->options;
    to->backend = from->backend;
    trace_add_steps(to, from, 0, from->steps.count);
}

void trace_add(struct trace *trace, const struct step *step, const char *command)
{
    struct step added = *step; // it may be one of the trace's own, which growth moves
    added.command = 0;
    if (command) {
        uintptr_t offset = (uintptr_t)command - (uintptr_t)trace->commands.bytes;
        bool own = offset < trace->commands.length;
        added.command = (uint32_t)(own ? offset : trace->commands.length);
        if (!own)
            text_append(&trace->commands, command, strlen(command) + 1);
    }
    *VECTOR_PUSH(&trace->steps) = added;
}

void trace_add_steps(struct trace *trace, const struct trace *from, size_t first, size_t count)
{
    for (size_t i = first; i < first + count; i++)
        trace_add(trace, &from->steps.items[i], trace_command(from, &from->steps.items[i]));
}

size_t trace_loop_end(const struct trace *trace, size_t first)
{
    size_t end = first;
    while (end < trace->steps.count &&
           trace->steps.items[end].rounds == trace->steps.items[first].rounds)
        end++;
    return end;
}

void trace_set_rounds(struct trace *trace, size_t index, uint32_t rounds)
{
    struct step *steps = trace->steps.items;
    uint32_t old = steps[index].rounds;
    for (size_t end = old ? trace_loop_end(trace, index) : 0; end && steps[end - 1].rounds == old;)
        steps[--end].rounds = rounds;
}

void trace_cut_after(struct trace *trace, size_t index)
{
    if (index >= trace->steps.count)
        return;
    size_t end = trace->steps.items[index].rounds ? trace_loop_end(trace, index) : index + 1;
    while (end < trace->steps.count && trace->steps.items[end].concurrent)
        end++;
    trace->steps.count = end;
}
