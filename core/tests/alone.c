// alone TRACE REPEATS: times the core with no harness at all, for `make bench`, and prints its
// steps a second. The trace must leave p0 as it found it, and may have only the steps of
// round.trace.
#include "base/clock.h"
#include "bench.h"
#include "tlb.h"
#include "trace/command.h"
#include "trace/trace.h"

#include <stdio.h>

static struct space spaces[2];
static uint64_t heap;

static enum vm_status run_exec(struct space *space, const struct command *command)
{
    const char *arguments[] = {command->argument_count ? command->arguments.bytes : NULL, NULL};
    struct user_start start;
    return exec(space, command->image.bytes, command->image.length, arguments, &start);
}

// A copy of one byte does the work of a page fault, and the store.
static enum vm_status run_step(const struct step *step, const struct command *command)
{
    struct space *space = &spaces[step->name % COUNT_OF(spaces)];
    uint64_t first = step->operands[0].offset, second = step->operands[1].offset;
    switch (step->operation) {
    case OP_SBRK:
        return space_sbrk(space, (int64_t)first, second);
    case OP_STORE:
        hw_set_satp(uvmswitch(&space->table).satp);
        return copyout(&space->table, uaddr(heap + first), &second, 1);
    case OP_FORK:
        return space_fork(space, &spaces[step->other % COUNT_OF(spaces)]);
    case OP_EXEC:
        return run_exec(space, command);
    case OP_EXIT:
        space_exit(space);
        return VM_OK;
    default:
        return VM_INVALID;
    }
}

int main(int count, char **arguments)
{
    static struct trace trace;
    static struct command command;
    struct text error = {0};
    struct table kernel;
    if (count != 3 || !trace_read(&trace, arguments[1], &error))
        fatal("this program is a part of `make bench`. %s", text_string(&error));
    VECTOR_EACH(step, &trace.steps)
        if (trace_command(&trace, step))
            command_build(&command, trace_command(&trace, step), MODE_SV39, NULL, &error);
    bench_start(SV39, NULL);
    if (uvmcreate(&kernel) != VM_OK || run_exec(spaces, &command) != VM_OK)
        fatal("the core does not start");
    tlb_start_hart(&kernel);
    heap = spaces->end.value;

    uint64_t repeats = strtoull(arguments[2], NULL, 10);
    double start = clock_cpu_seconds();
    for (uint64_t i = 0; i < repeats; i++)
        VECTOR_EACH(step, &trace.steps)
            if (run_step(step, &command) != VM_OK)
                fatal("the step in line %u has failed", step->line);
    printf("%.0f\n", (double)(repeats * trace.steps.count) / (clock_cpu_seconds() - start));
    return 0;
}
