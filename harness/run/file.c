// Steps on the files that mappings show. A process opens and closes them; `read` and `write` are
// done from outside, through a descriptor of their own.
#include "run/mapping.h"
#include "run/reach.h"

#include <string.h>

static unsigned file_of(const struct action *action)
{
    return action_operand(action, 0);
}

// Kernels differ in whether threads share their descriptors, so those stay as they are.
static bool prepare_open(struct action *action)
{
    const struct space *space = action_space(action);
    uint64_t stack = action->job.call.operands[2] = space->at.stack;
    bool has_room = reach_of(action, stack, FRAME_SIZE, ACCESS_STORE).sure == FRAME_SIZE &&
                    !space_region(space, stack)->mapping;
    action->promise.duty = DUTY_EITHER;
    return !action->task->descriptors[file_of(action)] && space->tasks == 1 &&
           (has_room || !action->profile->arguments_from_user);
}

static void apply_open(struct action *action)
{
    static const uint8_t descriptors[OPEN_MODE_COUNT] = {[OPEN_BOTH] =
                                                             DESCRIPTOR_READS | DESCRIPTOR_WRITES,
                                                         [OPEN_READING] = DESCRIPTOR_READS,
                                                         [OPEN_WRITING] = DESCRIPTOR_WRITES};
    mapping_file(action, file_of(action)); // it counts as used from now on
    if (action_succeeded(action))
        action->task->descriptors[file_of(action)] = descriptors[action_operand(action, 1)];
}

static bool prepare_close(struct action *action)
{
    const struct source *file = action_sharing(action)->files[file_of(action)];
    action->situation = file && sharing_count(action_sharing(action), file);
    return action->task->descriptors[file_of(action)] && action_space(action)->tasks == 1;
}

static void apply_close(struct action *action)
{
    action->task->descriptors[file_of(action)] = 0;
}

static bool prepare_read(struct action *action)
{
    const struct source *file = mapping_file(action, file_of(action));
    action_buffer(action);
    action->job.buffer_size = action->job.call.operands[1] = FILE_SIZE_LIMIT + LINE_SIZE;
    action->situation = (file->unsaved.pages.count > 0) | file->last_unmapping << 1;
    return true;
}

// A file goes wrong when a mapping of it goes, and not when it is read.
static bool blame_unmapping(struct action *action, const struct source *file)
{
    enum operation last = file->last_unmapping;
    if (last != OP_MUNMAP && last != OP_EXEC)
        last = OP_EXIT;
    action->checker->evidence.function = checker_function(action->checker, last);
    return false;
}

static bool is_sure(const struct source *file, uint64_t offset)
{
    return object_is_sure(&file->bytes, offset, 1) && object_is_sure(&file->unsaved, offset, 1);
}

static bool check_bytes(struct action *action, const struct source *file, uint64_t size)
{
    const uint8_t *actual = action->job.call.buffer;
    uint8_t expected[FILE_SIZE_LIMIT + LINE_SIZE];
    object_read(&file->bytes, 0, expected, size);
    uint64_t offset = memcmp(actual, expected, size) == 0 ? size : 0;
    while (offset < size && (actual[offset] == expected[offset] || !is_sure(file, offset)))
        offset++;
    if (offset == size)
        return true;
    bool is_as_before = offset < file_first_size(file_of(action)) &&
                        actual[offset] == file_first_byte(file_of(action), offset);
    action->runner->playback.file_fact =
        (struct run_file_fact){false, offset, expected[offset], expected[offset]};
    evidence_begin(action->checker, RULE_FILE_BYTES, 0, "%s",
                   is_as_before ? "lost a store to a shared mapping of a file"
                                : "wrote bytes to a file that do not belong there");
    evidence_detail(action->checker, "byte 0x%lx of %s should be 0x%02x, and is 0x%02x", offset,
                    file->name, expected[offset], actual[offset]);
    return blame_unmapping(action, file);
}

static bool judge_read(struct action *action)
{
    const struct source *file = mapping_file(action, file_of(action));
    const struct kernel_reply *reply = &action->job.reply;
    if (!action_succeeded(action))
        return true;
    if (reply->value < file->size || reply->value > file->largest_size) {
        action->runner->playback.file_fact =
            (struct run_file_fact){true, 0, file->size, file->largest_size};
        evidence_begin(action->checker, RULE_FILE_BYTES, 0, "changed the size of a file");
        evidence_detail(action->checker, "%s should have 0x%lx bytes, and has 0x%lx", file->name,
                        file->size, reply->value);
        return blame_unmapping(action, file);
    }
    if (reply->holds && !sharing_count(action_sharing(action), file)) {
        evidence_begin(action->checker, RULE_FILE_LEAK, 0, "kept a file that is mapped no more");
        evidence_detail(action->checker, "the kernel has %lu references to %s", reply->holds,
                        file->name);
        return blame_unmapping(action, file);
    }
    return check_bytes(action, file, MINIMUM(reply->value, action_operand(action, 1)));
}

// Without a call to seek, a write cannot start past the end.
static bool prepare_write(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    const struct source *file = mapping_file(action, file_of(action));
    memset(action_buffer(action), (int)operands[3], operands[2]);
    action->situation = MINIMUM(sharing_count(action_sharing(action), file), 2) << 1 |
                        (operands[1] + operands[2] > file->size);
    return operands[2] && operands[1] <= file->size && operands[1] + operands[2] <= FILE_SIZE_LIMIT;
}

static bool judge_write(struct action *action)
{
    if (action_succeeded(action))
        sharing_write(action_sharing(action), mapping_file(action, file_of(action)),
                      action_operand(action, 1), action->job.call.buffer,
                      action_operand(action, 2));
    else // the disk may be full, with any part written
        runner_stop_judging(action->runner);
    return true;
}

const struct meaning open_meaning = {.prepare = prepare_open, .apply = apply_open};
const struct meaning close_meaning = {.prepare = prepare_close, .apply = apply_close};
const struct meaning read_meaning = {.prepare = prepare_read, .judge = judge_read};
const struct meaning write_meaning = {.prepare = prepare_write, .judge = judge_write};
