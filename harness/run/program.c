#include "run/inspect.h"
#include "run/runner.h"

#include "machine/user.h"

#include <string.h>

enum {
    STACK_ALIGNMENT = 16,
    KEPT_IMAGE_SIZE = 1 << 20,
};

void program_forget_all(struct runner *runner)
{
    for (unsigned i = 0; i < WORKSPACE_LIMIT; i++)
        text_clear(&runner->workspaces[i].program.source);
    runner->layout.guard_size = runner->layout.stack_size = runner->layout.fixtures.count = 0;
}

void program_free(struct program *program)
{
    text_free(&program->source);
    command_free(&program->command);
    space_free(&program->executable.space);
}

static void judge_file(const struct runner *runner, struct program *program)
{
    const struct kernel_profile *profile = &runner->profile;
    uint64_t above = runner->layout.guard_size + runner->layout.stack_size;
    struct loader_rules rules = {
        .narrow = profile->options.mode == MODE_SV32,
        .limit = profile->break_limit - (profile->has.sound_loader ? above : 0),
        .sound = profile->has.sound_loader || profile->first_image, // which is laid out as asked
        .ignores_flags = profile->ignores_segment_flags,
    };
    executable_judge(&program->executable, (const uint8_t *)program->command.image.bytes,
                     program->command.missing ? 0 : program->command.image.length, &rules);
}

bool program_load(struct runner *runner, struct program *program, const char *text,
                  struct text *error)
{
    struct command *command = &program->command;
    if (program->source.length && strcmp(program->source.bytes, text) == 0)
        return true;
    text_clear(&program->source);
    if (command->image.capacity > KEPT_IMAGE_SIZE) {
        command_free(command);
        *command = (struct command){0};
    }
    if (!command_build(command, text, runner->profile.options.mode, runner->image_folder, error))
        return false;
    const char *next = command->arguments.bytes;
    for (unsigned i = 0; i < command->argument_count; i++, next += strlen(next) + 1)
        program->arguments[i] = next;
    program->arguments[command->argument_count] = NULL;
    judge_file(runner, program);
    if (strncmp(text, "file:", strlen("file:")) != 0) // that name may mean another file next time
        text_add(&program->source, text);
    return true;
}

struct program *program_load_first(struct runner *runner, struct text *error)
{
    struct program *program = &runner->workspaces[WORKSPACE_LIMIT - 1].program;
    return program_load(runner, program, runner->profile.first_image ?: "default", error) ? program
                                                                                          : NULL;
}

void program_fill_call(const struct program *program, struct kernel_call *call)
{
    const struct command *command = &program->command;
    call->image = command->missing ? NULL : (const uint8_t *)text_string(&command->image);
    call->image_size = command->missing ? 0 : command->image.length;
    call->argument_count = command->argument_count;
    call->arguments = program->arguments;
}

struct fixture_search {
    struct runner *runner;
    uint64_t end;
};

static void note_fixture(void *context, const struct run_mapping *mapping)
{
    struct fixture_search *search = context;
    struct kernel_profile *profile = &search->runner->profile;
    if (mapping->address < search->end || mapping->address >= profile->maxva)
        return;
    profile->break_limit = MINIMUM(profile->break_limit, mapping->address);
    if (mapping->entry & ENTRY_U && mapping->address != profile->trampoline &&
        mapping->address != profile->trapframe)
        *VECTOR_PUSH(&search->runner->layout.fixtures) =
            (struct region){.start = mapping->address,
                            .end = mapping->address + mapping->size,
                            .may = entry_user_rights(mapping->entry),
                            .kind = REGION_OPAQUE};
}

void program_learn_layout(struct runner *runner, struct program *program,
                          const struct kernel_reply *reply)
{
    struct process_layout *layout = &runner->layout;
    uint64_t start = frame_up(program->executable.end), end = MAXIMUM(start, frame_up(reply->size));
    layout->guard_size = end - start > FRAME_SIZE ? FRAME_SIZE : 0;
    layout->stack_size = end - start - layout->guard_size;
    if (!runner->profile.has.bare_user_tables)
        inspect_leaves(runner, reply->root, note_fixture, &(struct fixture_search){runner, end});
    judge_file(runner, program); // the boot may have shown how the loader treats flags
}

// The used part of a new stack.
struct stack {
    struct runner *runner;
    uint64_t root, bottom, top;
};

static struct stack stack_of(struct runner *runner, const struct kernel_reply *reply)
{
    return (struct stack){runner, reply->root, reply->stack_pointer, frame_up(reply->size)};
}

static bool is_sound(const struct stack *stack)
{
    return stack->top - stack->bottom <= stack->runner->layout.stack_size &&
           stack->bottom % STACK_ALIGNMENT == 0;
}

static bool read_stack(const struct stack *stack, uint64_t address, void *bytes, size_t length)
{
    if (address < stack->bottom || address > stack->top || length > stack->top - address)
        return false;
    memset(bytes, 0, length); // what is not mapped yet is zeroes to the process
    user_read(stack->runner->machine, stack->root, address, bytes, length);
    return true;
}

static bool check_argument(const struct stack *stack, uint64_t vector, unsigned index,
                           const char *expected)
{
    struct checker *checker = &stack->runner->checker;
    char actual[ARGUMENT_LENGTH_LIMIT + 1];
    unsigned width = checker->machine->geometry->entry_bytes;
    uint64_t pointer = 0;
    size_t size = expected ? strlen(expected) + 1 : 0;
    if (!read_stack(stack, vector + index * width, &pointer, width))
        return evidence_begin(checker, RULE_ARGUMENTS, 0,
                              "put argv outside the used part of the stack");
    if (!expected)
        return !pointer ||
               evidence_begin(checker, RULE_ARGUMENTS, 0, "did not end argv with a null pointer");
    if (read_stack(stack, pointer, actual, size) && memcmp(actual, expected, size) == 0)
        return true;
    evidence_begin(checker, RULE_ARGUMENTS, 0, "passed an argument wrongly");
    return evidence_detail(checker, "argv[%u] is 0x%lx, where the stack does not hold \"%.40s\"",
                           index, pointer, expected);
}

static bool judge_stack(struct runner *runner, const struct program *program,
                        const struct kernel_reply *reply)
{
    struct checker *checker = &runner->checker;
    struct stack stack = stack_of(runner, reply);
    if (!is_sound(&stack)) {
        evidence_begin(checker, RULE_ARGUMENTS, 0, "left sp misaligned or outside the stack");
        return evidence_detail(checker, "sp is 0x%lx, and the stack is 0x%lx to 0x%lx",
                               stack.bottom, stack.top - runner->layout.stack_size, stack.top);
    }
    if (runner->profile.argument_limit == 0)
        return true;
    if (reply->argument_count != program->command.argument_count)
        return evidence_begin(checker, RULE_ARGUMENTS, 0, "passed an argc of %lu, not %u",
                              reply->argument_count, program->command.argument_count);
    for (unsigned i = 0; i <= program->command.argument_count; i++)
        if (!check_argument(&stack, reply->argument_vector, i, program->arguments[i]))
            return false;
    return true;
}

bool program_judge_start(struct runner *runner, const struct program *program,
                         const struct kernel_reply *reply)
{
    struct checker *checker = &runner->checker;
    const struct executable *executable = &program->executable;
    const struct process_layout *layout = &runner->layout;
    uint64_t heap = frame_up(executable->end) + layout->guard_size + layout->stack_size;
    if (reply->size > runner->profile.break_limit)
        return evidence_begin(checker, RULE_WRONG_VALUE, 0,
                              "left the break at 0x%lx, past the top of user memory", reply->size);
    if (executable->loadability != LOAD_MUST)
        return true;
    if (frame_up(reply->size) != heap)
        return evidence_begin(checker, RULE_WRONG_VALUE, 0, "left the break at 0x%lx, not at 0x%lx",
                              reply->size, heap);
    if (reply->entry != executable->entry)
        return evidence_begin(checker, RULE_WRONG_VALUE, 0,
                              "starts the program at 0x%lx, not at 0x%lx", reply->entry,
                              executable->entry);
    return !layout->stack_size || judge_stack(runner, program, reply);
}

// How the arguments are arranged is up to the kernel, so the model takes the bytes above sp from
// it.
static void adopt_stack(struct runner *runner, struct space *space,
                        const struct kernel_reply *reply)
{
    struct stack stack = stack_of(runner, reply);
    uint8_t bytes[FRAME_SIZE];
    for (uint64_t address = stack.bottom, part; is_sound(&stack) && address < stack.top;
         address += part) {
        part = FRAME_SIZE - frame_offset(address);
        if (user_read(runner->machine, stack.root, address, bytes, part))
            space_write(space, address, bytes, part);
    }
}

static void lay_out(struct runner *runner, struct space *space, const struct executable *executable)
{
    uint64_t guard = frame_up(executable->end), stack = guard + runner->layout.guard_size;
    space_copy(space, &executable->space, UINT64_MAX);
    space->at.stack = stack;
    space_add(space, (struct region){.start = guard, .end = stack, .kind = REGION_GUARD});
    space_add(space,
              program_data_region(&runner->profile, stack, stack + runner->layout.stack_size));
}

void program_start(struct runner *runner, struct task *task, const struct program *program,
                   const struct kernel_reply *reply)
{
    const struct executable *executable = &program->executable;
    struct space *space = runner_start_task(runner, task, reply->root);
    uint64_t heap = frame_up(reply->size);
    task->stack_pointer = reply->stack_pointer;
    space->at = (struct landmarks){.text = executable->text,
                                   .data = executable->data,
                                   .stack = heap - runner->layout.stack_size,
                                   .heap = heap,
                                   .end = reply->size};
    if (executable->loadability == LOAD_MUST) {
        lay_out(runner, space, executable);
        adopt_stack(runner, space, reply);
    } else {
        space_add(space, (struct region){.end = heap, .may = ENTRY_RWX, .kind = REGION_OPAQUE});
    }
    VECTOR_EACH(fixture, &runner->layout.fixtures)
        if (space_is_vacant(space, fixture->start, fixture->end))
            space_add(space, *fixture);
}
