#include "run/arguments.h"

#include "machine/user.h"
#include "run/runner.h"

#include <string.h>

enum {
    STACK_ALIGNMENT = 16
};

// The used part of a new stack.
struct stack {
    struct checker *checker;
    uint64_t bottom, size;
    uint8_t *bytes;
    uint8_t *unexplained; // a copy, from which each argument is wiped once it has been found
};

static bool is_sound(const struct placement *placement, const struct kernel_reply *reply)
{
    return reply->stack_pointer - placement->stack <= placement->stack_end - placement->stack &&
           reply->stack_pointer % STACK_ALIGNMENT == 0;
}

// NULL if the range is not all within it.
static const uint8_t *claim(const struct stack *stack, uint64_t address, size_t length)
{
    uint64_t offset = address - stack->bottom;
    if (offset > stack->size || length > stack->size - offset)
        return NULL;
    memset(stack->unexplained + offset, 0, length);
    return stack->bytes + offset;
}

static bool check_argument(const struct stack *stack, uint64_t vector, unsigned index,
                           const char *expected)
{
    struct checker *checker = stack->checker;
    unsigned width = checker->machine->geometry->entry_bytes;
    uint64_t pointer = 0;
    const uint8_t *slot = claim(stack, vector + index * width, width);
    if (!slot)
        return evidence_begin(checker, RULE_ARGUMENTS, 0,
                              "put argv outside the used part of the stack");
    memcpy(&pointer, slot, width);
    if (!expected)
        return !pointer ||
               evidence_begin(checker, RULE_ARGUMENTS, 0, "did not end argv with a null pointer");
    const uint8_t *actual = claim(stack, pointer, strlen(expected) + 1);
    if (actual && memcmp(actual, expected, strlen(expected) + 1) == 0)
        return true;
    evidence_begin(checker, RULE_ARGUMENTS, 0, "passed an argument wrongly");
    return evidence_detail(checker, "argv[%u] is 0x%lx, where the stack does not hold \"%.40s\"",
                           index, pointer, expected);
}

// Some conventions also push argc and argv themselves.
static bool check_padding(const struct stack *stack, const struct kernel_reply *reply)
{
    struct checker *checker = stack->checker;
    unsigned width = checker->machine->geometry->entry_bytes;
    for (uint64_t offset = 0, word = 0; offset < stack->size; offset += width) {
        memcpy(&word, stack->unexplained + offset, width);
        if (!word || word == reply->argument_count || word == reply->argument_vector)
            continue;
        const struct frame *frame =
            machine_frame_at(checker->machine, reply->root, stack->bottom + offset);
        site_t site = journal_writer(&checker->machine->journal, frame,
                                     frame_offset(stack->bottom + offset), JOURNAL_NOW);
        evidence_begin(checker, RULE_NOT_ZEROED, 0, "left bytes of its own between the arguments");
        evidence_detail(checker, "the new stack holds 0x%lx at 0x%lx, which is part of no argument",
                        word, stack->bottom + offset);
        return evidence_clue(checker, "written by", site);
    }
    return true;
}

static bool check_stack(const struct stack *stack, const struct program *program,
                        const struct kernel_reply *reply)
{
    for (unsigned i = 0; i <= program->command.argument_count; i++)
        if (!check_argument(stack, reply->argument_vector, i, program->arguments[i]))
            return false;
    return check_padding(stack, reply);
}

bool arguments_judge(struct runner *runner, const struct program *program,
                     const struct placement *placement, const struct kernel_reply *reply)
{
    struct checker *checker = &runner->checker;
    if (!is_sound(placement, reply)) {
        evidence_begin(checker, RULE_ARGUMENTS, 0, "left sp misaligned or outside the stack");
        return evidence_detail(checker, "sp is 0x%lx, and the stack is 0x%lx to 0x%lx",
                               reply->stack_pointer, placement->stack, placement->stack_end);
    }
    if (runner->profile.argument_limit == 0)
        return true;
    if (reply->argument_count != program->command.argument_count)
        return evidence_begin(checker, RULE_ARGUMENTS, 0, "passed an argc of %lu, not %u",
                              reply->argument_count, program->command.argument_count);
    uint64_t size = placement->stack_end - reply->stack_pointer;
    uint8_t *bytes = memory_zeroed(2, size + 1); // what is not mapped yet is zeroes to the process
    bool is_evicted = !user_read(runner->machine, reply->root, reply->stack_pointer, bytes, size) &&
                      runner->profile.resident_limit;
    struct stack stack = {checker, reply->stack_pointer, size, bytes,
                          memcpy(bytes + size, bytes, size)};
    bool is_right = is_evicted || check_stack(&stack, program, reply);
    free(bytes);
    return is_right;
}

void arguments_adopt(struct runner *runner, struct space *space, const struct placement *placement,
                     const struct kernel_reply *reply)
{
    uint8_t bytes[FRAME_SIZE];
    for (uint64_t address = reply->stack_pointer, part;
         is_sound(placement, reply) && address < placement->stack_end; address += part) {
        part = FRAME_SIZE - frame_offset(address);
        if (user_read(runner->machine, reply->root, address, bytes, part))
            space_write(space, address, bytes, part);
        else if (runner->profile.resident_limit) // it has been evicted already
            space_write(space, address, NULL, part);
    }
}
