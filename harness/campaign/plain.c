#include "campaign/plain.h"

struct watch {
    uint64_t lowest_break;
    bool has_other_program; // whose size is not known here
};

static void note_break(void *context, const struct kernel_call *call,
                       const struct kernel_reply *reply, bool implied)
{
    struct watch *watch = context;
    watch->has_other_program |= call->operation == OP_EXEC && !implied;
    if (call->operation == OP_SBRK && reply->outcome == OUTCOME_OK && !watch->has_other_program)
        watch->lowest_break = MINIMUM(watch->lowest_break, reply->size);
}

static uint64_t lowest_break(struct runner *runner, const struct trace *trace,
                             struct run_request request, struct run_result *result)
{
    struct watch watch = {.lowest_break = UINT64_MAX};
    request.observer = &(struct run_observer){&watch, .called = note_break};
    run_trace(runner, trace, &request, result);
    return watch.lowest_break;
}

uint64_t plain_first_break(struct runner *runner, const struct machine_options *options)
{
    struct trace trace = {.options = *options};
    struct run_result result = {0};
    trace_add(&trace, &(struct step){OP_SBRK, SUBJECT_PROCESS, .name = 0}, NULL);
    uint64_t first = lowest_break(runner, &trace, (struct run_request){0}, &result);
    trace_free(&trace);
    text_free(&result.error);
    return first == UINT64_MAX ? 0 : first;
}

bool plain_cuts_program(struct runner *runner, const struct trace *trace,
                        const struct run_request *request, uint64_t first_break,
                        struct run_result *result)
{
    return lowest_break(runner, trace, *request, result) <= first_break - FRAME_SIZE && first_break;
}

struct rewriting {
    const struct trace *trace;
    struct trace *plain;
    uint64_t lift; // of addresses; 0 while sizes are rewritten
    bool differs;
};

static void rewrite_step(void *context, const struct step *step, const struct kernel_call *call)
{
    struct rewriting *rewriting = context;
    size_t index = (size_t)(step - rewriting->trace->steps.items);
    enum anchor anchor = step->operands[0].anchor;
    if (index >= rewriting->trace->steps.count || step_times(step) > 1)
        return;
    bool is_address = operation_operand(step->operation, 0) == OPERAND_ADDRESS;
    bool changes = rewriting->lift ? is_address && step->subject == SUBJECT_PROCESS &&
                                         anchor <= ANCHOR_HEAP && call->operands[0] <= UINT32_MAX
                                   : step->operation == OP_SBRK && anchor && anchor <= ANCHOR_BRK;
    if (changes)
        rewriting->plain->steps.items[index].operands[0] =
            (struct operand){rewriting->lift ? ANCHOR_HEAP : ANCHOR_NONE, call->operands[0]};
    rewriting->differs |= changes;
}

static bool rewrite(struct runner *runner, struct rewriting rewriting, struct run_request request)
{
    struct run_result result = {0};
    request.observer = &(struct run_observer){&rewriting, .before = rewrite_step};
    trace_copy(rewriting.plain, rewriting.trace);
    run_trace(runner, rewriting.trace, &request, &result);
    text_free(&result.error);
    return rewriting.differs;
}

bool plain_count_bytes(struct runner *runner, const struct trace *trace,
                       const struct run_request *request, struct trace *plain)
{
    return rewrite(runner, (struct rewriting){trace, plain, .lift = 0}, *request);
}

bool plain_move_to_heap(struct runner *runner, const struct trace *trace,
                        const struct run_request *request, uint64_t first_break,
                        struct trace *plain)
{
    struct trace moved = {0};
    rewrite(runner, (struct rewriting){trace, &moved, .lift = first_break}, *request);
    trace_copy(plain, trace);
    plain->steps.count = 0;
    trace_add(plain, &(struct step){OP_SBRK, SUBJECT_PROCESS, .operands[0].offset = first_break},
              NULL);
    trace_add_steps(plain, &moved, 0, moved.steps.count);
    trace_free(&moved);
    return first_break;
}
