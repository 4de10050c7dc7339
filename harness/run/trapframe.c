#include "run/trapframe.h"

#include "check/survey.h"

#include <string.h>

#define EDGE_LINES (UINT64_C(1) | UINT64_C(1) << 63)

static struct frame *frame_of(struct runner *runner, const struct task *task)
{
    const struct kernel_profile *profile = &runner->profile;
    if (!profile->has.kept_trapframe || !profile->trapframe || !task->space)
        return NULL;
    return machine_frame_at(runner->machine, table_of(&runner->checker, task)->root,
                            task->trapframe ?: profile->trapframe);
}

void trapframe_save(struct runner *runner, struct task *task, uint64_t value)
{
    struct frame *frame = frame_of(runner, task);
    if (!frame)
        return;
    uint8_t *bytes = ram_write(&runner->machine->ram, frame, EDGE_LINES);
    memcpy(bytes, &value, sizeof value);
    memcpy(bytes + FRAME_SIZE - sizeof value, &value, sizeof value);
    task->saved_register = value;
}

bool trapframe_check(struct runner *runner, const struct task *task)
{
    struct frame *frame = frame_of(runner, task);
    if (!frame)
        return true;
    uint64_t lines = runner->checker.survey->thorough
                         ? ALL_LINES
                         : lines_in_use(frame) | (task->saved_register ? EDGE_LINES : 0);
    const uint8_t *bytes = ram_read(&runner->machine->ram, frame, lines);
    EACH_LINE(line, lines) {
        for (size_t offset = line * LINE_SIZE; offset < (line + 1) * LINE_SIZE;
             offset += sizeof(uint64_t)) {
            uint64_t word, expected = offset == 0 || offset == FRAME_SIZE - sizeof word
                                          ? task->saved_register
                                          : 0;
            memcpy(&word, bytes + offset, sizeof word);
            if (word == expected)
                continue;
            evidence_begin(&runner->checker, RULE_TRAP_PAGES, 0,
                           "left the wrong bytes in a trapframe");
            evidence_detail(&runner->checker,
                            "that of %s, at offset 0x%zx: expected 0x%lx, holds 0x%lx",
                            space_label(task->number).text, offset, expected, word);
            return evidence_clue(&runner->checker, "written by", frame->written_by);
        }
    }
    return true;
}
