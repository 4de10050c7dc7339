#include "report/phrase.h"

#include "interface/space.h"

// S is the subject and O the other one. A digit is that operand; # before it makes it a count of
// bytes. All of these follow a %.
static const char *const patterns[OPERATION_COUNT] = {
    [OP_LOAD] = "%S reads the byte at %0",
    [OP_STORE] = "%S writes %1 at %0",
    [OP_FETCH] = "%S runs the code at %0",
    [OP_COPYIN] = "the kernel reads %#1 at %0 of %S, as for write()",
    [OP_COPYOUT] = "the kernel writes %#1 at %0 of %S, as for read()",
    [OP_COPYINSTR] = "the kernel reads a string at %0 of %S, as for open()",
    [OP_FORK] = "%S forks the child %O",
    [OP_EXEC] = "%S calls exec()",
    [OP_EXIT] = "%S exits",
    [OP_WAIT] = "%S calls wait(), and wants the status at %0",
    [OP_PROTECT] = "%S changes the permissions of %#1 at %0 to %2",
    [OP_SP] = "%S moves its stack pointer to %0",
    [OP_OPEN] = "%S opens %0",
    [OP_CLOSE] = "%S closes %0",
    [OP_MMAP] = "%S maps %#1 of %4, %3, at %0",
    [OP_MUNMAP] = "%S unmaps %#1 at %0",
    [OP_READ] = "another process reads %0",
    [OP_WRITE] = "another process writes %#2 to %0",
    [OP_SHMGET] = "%S asks for the shared memory %0",
    [OP_SHMAT] = "%S attaches %1 at %0",
    [OP_SHMDT] = "%S detaches the shared memory at %0",
    [OP_SHMRM] = "%S removes %0",
    [OP_LEND] = "%S shares %#1 at %0 with %O",
    [OP_THREAD] = "%S starts a thread, %O",
    [OP_MERGE] = "the kernel merges equal pages",
    [OP_UVMCREATE] = "a new page table, %S",
    [OP_MAPPAGES] = "%#1 are mapped at %0 in table %S",
    [OP_UVMALLOC] = "table %S gets new pages from %0 to %1",
    [OP_UVMRESERVE] = "table %S gets lazy pages from %0 to %1",
    [OP_UVMDEALLOC] = "table %S shrinks from %0 to %1",
    [OP_UVMUNMAP] = "table %S loses %1 pages at %0",
    [OP_UVMCOPY] = "table %S is copied to %O, as for fork",
    [OP_UVMCLEAR] = "the page at %0 of table %S becomes a guard",
    [OP_UVMFREE] = "table %S is freed, with its pages",
    [OP_FREEWALK] = "the empty table %S is freed",
    [OP_WALKADDR] = "%0 is looked up in table %S",
    [OP_KALLOC] = "2^%0 frames are allocated, as block %S",
    [OP_KSHARE] = "a frame of block %S gets one more user",
    [OP_KFREE] = "a frame of block %S is freed",
    [OP_DRAIN] = "vmfuzz takes all free memory to count it, and gives it back",
    [OP_TYPE] = "%0 is typed on the console",
    [OP_RUN] = "the kernel and its own programs run for %0 instructions",
    [OP_TICK] = "time passes until the timer fires",
};

static void add_bytes(uint64_t count, struct text *out)
{
    if (count && count % FRAME_SIZE == 0)
        text_printf(out, "%lu page%s", count / FRAME_SIZE, count == FRAME_SIZE ? "" : "s");
    else
        text_printf(out, "%lu byte%s", count, count == 1 ? "" : "s");
}

static void add_name(const struct step *step, const struct kernel_call *call, bool is_other,
                     struct text *out)
{
    if (step->subject)
        text_printf(out, "%c%u", subject_table[step->subject].letter,
                    is_other ? step->other : step->name);
    else if (call) // vmfuzz has added it
        text_add(out, space_label(call->space).text);
}

static struct operand operand_of(const struct step *step, const struct kernel_call *call,
                                 unsigned index)
{
    return call ? (struct operand){.offset = call->operands[index]} : step->operands[index];
}

static void add_pattern(const struct step *step, const struct kernel_call *call,
                        const char *pattern, struct text *out)
{
    for (; *pattern; pattern++) {
        if (*pattern != '%') {
            text_append(out, pattern, 1);
        } else if (*++pattern == 'S' || *pattern == 'O') {
            add_name(step, call, *pattern == 'O', out);
        } else {
            bool counts = *pattern == '#';
            unsigned index = pattern[counts] - '0';
            struct operand operand = operand_of(step, call, index);
            pattern += counts;
            if (counts && !operand.anchor)
                add_bytes(operand.offset, out);
            else
                trace_print_operand(operation_operand(step->operation, index), operand, out);
        }
    }
}

static void add_sbrk(const struct step *step, const struct kernel_call *call, struct text *out)
{
    struct operand change = operand_of(step, call, 0);
    bool shrinks = (int64_t)change.offset < 0;
    add_pattern(step, call,
                change.anchor ? "%S moves the end of its heap to %0"
                : shrinks     ? "%S shrinks its heap by "
                              : "%S grows its heap by ",
                out);
    if (!change.anchor)
        add_bytes(shrinks ? -change.offset : change.offset, out);
    text_add(out, step->operands[1].offset && !shrinks ? ", with frames only at first use" : "");
}

static void add_pressure(uint64_t frames, struct text *out)
{
    if (frames == PRESSURE_OFF || frames == 0)
        text_add(out, frames ? "there is memory again" : "memory runs out");
    else
        text_printf(out, "memory runs out after %lu more frame%s", frames, frames == 1 ? "" : "s");
}

static void add_suffixes(const struct step *step, struct text *out)
{
    static const char *const pointers[POINTER_COUNT] = {[POINTER_PATH] = "its path",
                                                        [POINTER_ARGV] = "argv",
                                                        [POINTER_ARGUMENT] = "its last argument"};
    if (step->bad_pointer)
        text_printf(out, " with a bad pointer for %s", pointers[step->bad_pointer]);
    if (step->repeat > 1)
        text_printf(out, ", %u times", step->repeat);
    if (step->rounds > 1)
        text_printf(out, ", in a loop of %u rounds", step->rounds);
    if (step->hart)
        text_printf(out, ", on CPU %u", step->hart);
    if (step->concurrent)
        text_add(out, ", at the same time as the step above");
    if (step->fail)
        text_printf(out, "; allocation number %u in this step fails%s", step->fail,
                    step->keeps_failing ? ", and all later ones" : "");
    if (step->switches[0])
        text_printf(out, "; it pauses at access %u to shared data, and another CPU runs",
                    step->switches[0]);
    if (step->interrupt)
        text_printf(out, "; a timer interrupt comes after %u instructions", step->interrupt);
}

void phrase_step(const struct step *step, const struct kernel_call *call, struct text *out)
{
    if (step->operation == OP_SBRK)
        add_sbrk(step, call, out);
    else if (step->operation == OP_PRESSURE)
        add_pressure(step->operands[0].offset, out);
    else
        add_pattern(step, call, patterns[step->operation] ?: operation_name(step->operation), out);
    add_suffixes(step, out);
}

const char *phrase_outcome(enum outcome outcome)
{
    return outcome == OUTCOME_ERROR    ? "; that fails"
           : outcome == OUTCOME_KILLED ? "; the kernel ends the process"
           : outcome == OUTCOME_PANIC  ? "; the kernel panics, as it should"
                                       : "; this step is skipped";
}
