#include "run/arguments.h"
#include "run/runner.h"

#include "base/random.h"

#include <string.h>

enum {
    KEPT_IMAGE_SIZE = 1 << 20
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

static void judge_file(const struct runner *runner, struct program *program, uint64_t shift)
{
    const struct kernel_profile *profile = &runner->profile;
    uint64_t above = runner->layout.guard_size + runner->layout.stack_size;
    struct loader_rules rules = {
        .narrow = profile->options.mode == MODE_SV32,
        .limit = profile->break_limit - (profile->has.sound_loader ? above : 0),
        .sound = profile->has.sound_loader || profile->first_image, // which is laid out as asked
        .shift = shift,
        .ignores_flags = profile->ignores_segment_flags,
    };
    executable_judge(&program->executable, (const uint8_t *)program->command.image.bytes,
                     program->command.missing ? 0 : program->command.image.length, &rules);
}

static void choose_path(const struct runner *runner, struct program *program)
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyz012345";
    const struct text *image = &program->command.image;
    strcpy(program->path, "/image");
    if (!runner->profile.keeps_files || program->command.missing)
        return;
    uint64_t hash = program->hash = hash_bytes(0, text_string(image), image->length);
    for (char *next = program->path + 1; *next; hash /= strlen(letters))
        *next++ = letters[hash % strlen(letters)];
}

bool program_load(struct runner *runner, struct program *program, const char *text,
                  struct text *error)
{
    struct command *command = &program->command;
    if (program->source.length && strcmp(program->source.bytes, text) == 0)
        return true;
    text_clear(&program->source);
    if (command->image.capacity > KEPT_IMAGE_SIZE)
        command_free(command);
    if (!command_build(command, text, runner->profile.options.mode, runner->image_folder, error))
        return false;
    const char *next = command->arguments.bytes;
    for (unsigned i = 0; i < command->argument_count; i++, next += strlen(next) + 1)
        program->arguments[i] = next;
    program->arguments[command->argument_count] = NULL;
    judge_file(runner, program, 0);
    choose_path(runner, program);
    if (strncmp(text, "file:", strlen("file:")) != 0) // that name may mean another file next time
        text_add(&program->source, text);
    return true;
}

struct program *program_load_first(struct runner *runner, struct text *error)
{
    struct program *program = &runner->workspaces[WORKSPACE_LIMIT - 1].program;
    const char *usual = runner->boot.needs_plain_image ? "elf,load=0:0x1800:0x2000:rwx" : "default";
    return program_load(runner, program, runner->profile.first_image ?: usual, error) ? program
                                                                                      : NULL;
}

void program_fill_call(const struct program *program, struct kernel_call *call)
{
    const struct command *command = &program->command;
    call->image = command->missing ? NULL : (const uint8_t *)text_string(&command->image);
    call->image_size = command->missing ? 0 : command->image.length;
    call->image_hash = program->hash;
    call->path = program->path;
    call->argument_count = command->argument_count;
    call->arguments = program->arguments;
}

void program_learn_layout(struct runner *runner, struct program *program,
                          const struct kernel_reply *reply)
{
    layout_learn(runner, &program->executable, reply);
    judge_file(runner, program, 0); // the boot may have shown how the loader treats flags
}

bool program_judge_start(struct runner *runner, const struct program *program,
                         const struct kernel_reply *reply)
{
    struct placement placement = layout_observe(runner, &program->executable, reply);
    return layout_judge(runner, &program->executable, reply) &&
           (program->executable.loadability != LOAD_MUST || !runner->layout.stack_size ||
            arguments_judge(runner, program, &placement, reply));
}

bool program_is_safe_as_placed(struct runner *runner, struct program *program,
                               const struct kernel_reply *reply)
{
    judge_file(runner, program, layout_observe(runner, &program->executable, reply).shift);
    bool safe = program->executable.loadability != LOAD_MUST_NOT;
    judge_file(runner, program, 0);
    return safe;
}

void program_start(struct runner *runner, struct task *task, struct program *program,
                   const struct kernel_reply *reply)
{
    struct placement placement = layout_observe(runner, &program->executable, reply);
    struct space *space = runner_start_task(runner, task, reply->root);
    task->stack_pointer = reply->stack_pointer;
    if (placement.shift)
        judge_file(runner, program, placement.shift);
    layout_apply(runner, space, &program->executable, &placement, reply);
    arguments_adopt(runner, space, &placement, reply);
    if (placement.shift)
        judge_file(runner, program, 0);
}
