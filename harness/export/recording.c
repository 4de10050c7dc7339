#include "export/recording.h"

#include "export/guest/layout.h"
#include "export/realistic.h"
#include "trace/command.h"

#include <string.h>

enum {
    HEAD_LIMIT = 2048, // of a file: the headers, which are all that decides an exec
    OPEN_TO_READ = 0,
    SBRK_EAGER = 1,
    SBRK_LAZY = 2,
};

struct recorder {
    struct recording *recording;
    struct runner *runner;
    struct text *error;
    bool failed;
    struct command usual;     // the image `default`
    int named[PROCESS_LIMIT]; // the process that each name stands for
    unsigned next_pipe;

    // The step under way, or NULL.
    const struct step *step;
    struct kernel_call call;
    bool outlives_code; // it is a step of a process that would really have ended
};

static void refuse(struct recorder *recorder, const char *reason)
{
    if (!recorder->failed)
        text_add(recorder->error, reason);
    recorder->failed = true;
}

static struct recording_line *add_line(struct recorder *recorder, int process, const char *action,
                                       const char *call)
{
    struct recording *recording = recorder->recording;
    if (process != MAIN_PROCESS && !recording->processes.items[process].pipe) {
        recording->processes.items[process].pipe = recorder->next_pipe += 2;
        if (recorder->next_pipe > LAST_PIPE)
            refuse(recorder, "more than six of its processes take steps, and the program would run "
                             "out of descriptors");
    }
    struct recording_line *line = VECTOR_PUSH(&recording->lines);
    *line =
        (struct recording_line){process, .action = action, .call = call, .want = "ANY", .count = 1};
    return line;
}

static struct recording_line *last_line(struct recorder *recorder)
{
    return &recorder->recording->lines.items[recorder->recording->lines.count - 1];
}

static int current_process(const struct recorder *recorder)
{
    return recorder->named[recorder->call.space];
}

static void add_step(struct recorder *recorder, const char *action, const char *call,
                     uint64_t first, uint64_t second, uint64_t third)
{
    struct recording_line *line = add_line(recorder, current_process(recorder), action, call);
    line->step = recorder->step;
    memcpy(line->arguments, (uint64_t[]){first, second, third}, sizeof line->arguments);
}

static void touch(struct recorder *recorder, uint64_t size, bool writes)
{
    struct recording_line *line = last_line(recorder);
    line->touched = recorder->call.operands[0];
    line->touched_size = size;
    line->writes = writes;
}

static void add_copy(struct recorder *recorder, bool writes)
{
    const uint64_t *operands = recorder->call.operands;
    if (operands[1] > XV6_FILE_LIMIT)
        refuse(recorder, "it copies more at once than an xv6 file can hold");
    add_step(recorder, "COPY", writes ? "read" : "write", operands[3], operands[0], operands[1]);
    last_line(recorder)->value = writes ? operands[2] : 0;
    touch(recorder, writes ? operands[1] : 0, writes);
}

// An open succeeds only if the name exists.
static void add_string(struct recorder *recorder)
{
    add_step(recorder, "CALL", "mkdir", recorder->call.operands[0], 0, 0);
    last_line(recorder)->step = NULL;
    add_step(recorder, "OPEN", "open", recorder->call.operands[0], OPEN_TO_READ, 0);
}

static void add_exec(struct recorder *recorder)
{
    const struct kernel_call *call = &recorder->call;
    const struct text *usual = &recorder->usual.image;
    if (recorder->step->bad_pointer)
        refuse(recorder, "it gives exec a bad pointer, which export cannot write as a program");
    add_step(recorder, "EXEC", "exec", 0, 0, 0);
    struct recording_line *line = last_line(recorder);
    line->string_count = call->argument_count;
    for (unsigned i = 0; i < call->argument_count; i++)
        text_append(&line->strings, call->arguments[i], strlen(call->arguments[i]) + 1);
    if (!call->image) {
        line->file_size = -1;
    } else if (call->image_size > XV6_FILE_LIMIT) {
        refuse(recorder, "it runs a larger program than an xv6 file can hold");
    } else if (call->image_size != usual->length ||
               memcmp(call->image, usual->bytes, usual->length) != 0) {
        text_append(&line->head, call->image, MINIMUM(call->image_size, HEAD_LIMIT));
        line->file_size = (int)call->image_size;
    }
}

static void add_sbrk(struct recorder *recorder, const struct kernel_call *call)
{
    add_step(recorder, "CALL", "sbrk", call->operands[0],
             call->operands[1] ? SBRK_LAZY : SBRK_EAGER, 0);
}

static void refuse_operation(struct recorder *recorder, enum operation operation)
{
    char *reason = text_format("it has a `%s` step, which export cannot write as a program",
                               operation_name(operation));
    refuse(recorder, reason);
    free(reason);
    recorder->step = NULL;
}

static int *descriptors_of(const struct recorder *recorder)
{
    return recorder->recording->processes.items[current_process(recorder)].descriptors;
}

static int next_descriptor(struct recorder *recorder)
{
    bool has_first = false, has_second = false;
    for (unsigned file = 0; file < FILE_NAMES; file++) {
        has_first |= descriptors_of(recorder)[file] == FIRST_FILE;
        has_second |= descriptors_of(recorder)[file] == SECOND_FILE;
    }
    if (has_first && has_second)
        refuse(recorder, "a process has three files open at once");
    return has_first ? SECOND_FILE : FIRST_FILE;
}

// The program's processes have other descriptors than vmfuzz's.
static void replace_descriptor(struct recorder *recorder, struct system_call *call, uint64_t source)
{
    if (source == SOURCE_PIPE)
        refuse(recorder, "it maps a pipe, and the program's processes have none to read from");
    for (unsigned i = 0; i < COUNT_OF(call->arguments); i++)
        if (call->descriptors >> i & 1 && source < FILE_NAMES)
            call->arguments[i] = descriptors_of(recorder)[source] ?: NEVER_OPEN;
}

// Fills in a WIDE line with the call that the step has made. `event` is NULL if it never ended.
static void complete_wide_call(struct recorder *recorder, const struct run_event *event)
{
    struct recording_line *line = last_line(recorder);
    enum operation operation = recorder->step->operation;
    const uint64_t *operands = recorder->call.operands;
    bool succeeded = event && event->outcome == OUTCOME_OK;
    line->wide = run_last_call(recorder->runner);
    if (!line->wide.number)
        return refuse_operation(recorder, operation);
    if (operation_has(operation, TRAIT_PLACES) && succeeded)
        line->arguments[1] = event->value;
    if (operation == OP_MMAP)
        replace_descriptor(recorder, &line->wide, operands[4]);
    if (operation == OP_CLOSE) {
        replace_descriptor(recorder, &line->wide, operands[0]);
        descriptors_of(recorder)[operands[0]] = 0;
    }
    if (operation != OP_OPEN)
        return;
    text_add(&line->strings, operand_types[OPERAND_FILE].words[operands[0]]);
    recorder->recording->uses_file[operands[0]] = true;
    if (succeeded)
        line->arguments[1] = descriptors_of(recorder)[operands[0]] = next_descriptor(recorder);
}

static void add_file_step(struct recorder *recorder, const struct step *step)
{
    bool writes = step->operation == OP_WRITE;
    struct recording_line *line =
        add_line(recorder, MAIN_PROCESS, writes ? "WRITE_FILE" : "READ_FILE", NULL);
    line->step = step;
    line->value = step->operands[3].offset;
    for (unsigned i = 0; i < COUNT_OF(line->arguments); i++)
        line->arguments[i] = step->operands[i].offset;
    recorder->recording->uses_file[step->operands[0].offset] = true;
}

static bool is_wide(enum operation operation)
{
    return operation == OP_PROTECT || (operation >= OP_OPEN && operation <= OP_SHMRM);
}

static void add_request(struct recorder *recorder)
{
    const uint64_t *operands = recorder->call.operands;
    enum operation operation = recorder->step->operation;
    switch (operation) {
    case OP_LOAD:
    case OP_STORE:
        add_step(recorder, operation == OP_LOAD ? "LOAD" : "STORE", NULL, operands[0], operands[1],
                 0);
        return touch(recorder, 1, operation == OP_STORE);
    case OP_FETCH:
    case OP_SP:
        return add_step(recorder, operation == OP_SP ? "SP" : "FETCH", NULL, operands[0], 0, 0);
    case OP_COPYIN:
    case OP_COPYOUT:
        return add_copy(recorder, operation == OP_COPYOUT);
    case OP_COPYINSTR:
        return add_string(recorder);
    case OP_WAIT:
        add_step(recorder, "CALL", "wait", operands[0], 0, 0);
        return touch(recorder, operands[0] ? sizeof(uint32_t) : 0, true);
    case OP_FORK:
        return add_step(recorder, "FORK", "fork", 0, 0, 0);
    case OP_EXEC:
        return add_exec(recorder);
    case OP_EXIT:
        return add_step(recorder, "CALL", "exit", WAIT_STATUS, 0, 0);
    case OP_SBRK: // it is written when the kernel has answered
        return;
    default:
        return is_wide(operation) ? add_step(recorder, "WIDE", NULL, 0, 0, 0)
                                  : refuse_operation(recorder, operation);
    }
}

// On the host a process is gone at once; a real one keeps its memory until it is waited for.
static void end_process(struct recorder *recorder)
{
    struct recorded_process *processes = recorder->recording->processes.items;
    int parent = processes[current_process(recorder)].parent;
    processes[current_process(recorder)].ended = true;
    last_line(recorder)->want = "GONE";
    if (recorder->call.space == WAITED_CHILD)
        return;
    if (parent != MAIN_PROCESS && !processes[parent].ended)
        add_line(recorder, parent, "CALL", "wait");
    else
        add_line(recorder, MAIN_PROCESS, "REAP", NULL)->arguments[0] = parent != MAIN_PROCESS;
}

static bool has_ended(const struct recorder *recorder)
{
    return recorder->recording->processes.items[current_process(recorder)].ended;
}

static void before(void *context, const struct step *step, const struct kernel_call *call)
{
    struct recorder *recorder = context;
    recorder->call = *call;
    recorder->step = NULL;
    if (step->operation == OP_PRESSURE) {
        struct recording_line *line = add_line(recorder, MAIN_PROCESS, "PRESSURE", NULL);
        line->arguments[0] = step->operands[0].offset;
        line->step = step;
    } else if (step->subject == SUBJECT_PROCESS && !has_ended(recorder)) {
        recorder->step = step;
        add_request(recorder);
    } else if (step->subject == SUBJECT_PROCESS) {
        recorder->outlives_code = step->operation != OP_EXIT;
    } else if (step->operation == OP_READ || step->operation == OP_WRITE) {
        add_file_step(recorder, step);
    } else if (step->operation != OP_DRAIN) {
        refuse_operation(recorder, step->operation);
    }
}

// A real process ends as soon as it has no code, which is as good as an exit or a fatal fault.
static void refuse_ghost(struct recorder *recorder)
{
    if (recorder->outlives_code)
        refuse(recorder, "a process takes steps after it has lost its code, to sbrk or to an exec "
                         "of anything but `default`");
}

// A large sbrk takes several calls.
static void called(void *context, const struct kernel_call *call, const struct kernel_reply *reply,
                   bool implied)
{
    struct recorder *recorder = context;
    if (implied || !recorder->step || call->operation != OP_SBRK || has_ended(recorder))
        return;
    add_sbrk(recorder, call);
    last_line(recorder)->want = reply->outcome == OUTCOME_OK ? "OK" : "ERROR";
    if (reply->outcome == OUTCOME_KILLED || reply->size == 0)
        end_process(recorder);
}

static void add_child(struct recorder *recorder)
{
    struct recording *recording = recorder->recording;
    last_line(recorder)->child = recorder->named[recorder->call.other] =
        (int)recording->processes.count;
    struct recorded_process child = {.parent = current_process(recorder)};
    memcpy(child.descriptors, descriptors_of(recorder), sizeof child.descriptors);
    *VECTOR_PUSH(&recording->processes) = child;
}

static void after(void *context, const struct run_event *event)
{
    struct recorder *recorder = context;
    enum operation operation = event->step->operation;
    bool succeeded = event->outcome == OUTCOME_OK;
    recorder->outlives_code &= event->outcome != OUTCOME_KILLED;
    refuse_ghost(recorder);
    if (recorder->step && event->outcome == OUTCOME_SKIPPED && is_wide(operation)) {
        recorder->recording->lines.count--;
        recorder->step = NULL;
    }
    if (recorder->step && is_wide(operation))
        complete_wide_call(recorder, event);
    if (recorder->step && operation != OP_SBRK) {
        last_line(recorder)->want = succeeded ? "OK" : "ERROR";
        if (operation == OP_FORK && succeeded)
            add_child(recorder);
        else if (operation == OP_FORK && recorder->call.other == WAITED_CHILD)
            refuse(recorder, "its `wait` needs a child, and there is no memory left to fork one");
        // What follows the headers of another image is zeroes, which are no instruction.
        if (event->outcome == OUTCOME_KILLED || operation == OP_EXIT ||
            (succeeded && last_line(recorder)->head.length))
            end_process(recorder);
    }
    recorder->step = NULL;
}

static void mark_testimony(struct recorder *recorder, const struct witness *witness)
{
    if (recorder->step && recorder->step->operation == OP_SBRK) // it never answered
        add_sbrk(recorder, &recorder->call);
    if (recorder->step && is_wide(recorder->step->operation))
        complete_wide_call(recorder, NULL);
    if (witness->testimony == TESTIMONY_FILE) {
        struct recording_line *line = last_line(recorder);
        line->want = "ERROR";
        line->arguments[1] = witness->fact.is_size ? UINT64_MAX : witness->fact.offset;
        line->arguments[2] = witness->fact.most;
        line->value = witness->fact.least;
    }
    if (witness->testimony != TESTIMONY_BYTE && witness->testimony != TESTIMONY_BYTES)
        return;
    last_line(recorder)->want = witness->testimony == TESTIMONY_BYTE ? "OTHER_BYTE" : "OTHER_BYTES";
    last_line(recorder)->value = witness->right;
}

bool recording_make(struct recording *recording, struct runner *runner,
                    const struct witness *witness, struct text *error)
{
    struct recorder recorder = {
        .recording = recording, .runner = runner, .error = error, .next_pipe = IDLE_PIPE + 2};
    struct run_observer observer = {&recorder, before, called, after};
    struct run_result result = {0};
    *VECTOR_PUSH(&recording->processes) =
        (struct recorded_process){MAIN_PROCESS, .pipe = recorder.next_pipe};
    if (!command_build(&recorder.usual, "default", MODE_SV39, NULL, error))
        return false;
    run_trace(runner, &witness->trace, &(struct run_request){.observer = &observer}, &result);
    refuse_ghost(&recorder);
    mark_testimony(&recorder, witness);
    if (recording->lines.count == 0)
        refuse(&recorder, "it shows during the boot, before any program runs");
    command_free(&recorder.usual);
    text_free(&result.error);
    return !recorder.failed;
}

void recording_free(struct recording *recording)
{
    VECTOR_EACH(line, &recording->lines) {
        text_free(&line->head);
        text_free(&line->strings);
    }
    VECTOR_FREE(&recording->lines);
    VECTOR_FREE(&recording->processes);
}
