#include "run/trapframe.h"

#include "check/evidence.h"

#include <string.h>

#define EDGE_LINES (UINT64_C(1) | UINT64_C(1) << 63)

static struct frame *frame_of(const struct space *space)
{
    bool promised = world.profile->exact && world.profile->trapframe && !ram.unwatched;
    return promised && space->alive ? space_frame(space, world.profile->trapframe) : NULL;
}

void trapframe_save(struct space *space, uint64_t value)
{
    struct frame *frame = frame_of(space);
    if (!frame)
        return;
    uint8_t *bytes = ram_write(frame, EDGE_LINES);
    memcpy(bytes, &value, sizeof value);
    memcpy(bytes + FRAME_SIZE - sizeof value, &value, sizeof value);
    space->saved_register = value;
}

bool trapframe_check(const struct space *space)
{
    struct frame *frame = frame_of(space);
    if (!frame)
        return true;
    uint64_t lines =
        frame->fill ? ALL_LINES : frame->content | (space->saved_register ? EDGE_LINES : 0);
    const uint8_t *bytes = ram_read(frame, lines);
    EACH_LINE(line, lines) {
        for (size_t offset = line * LINE_SIZE; offset < (line + 1) * LINE_SIZE;
             offset += sizeof(uint64_t)) {
            uint64_t word, expected = offset == 0 || offset == FRAME_SIZE - sizeof word
                                          ? space->saved_register
                                          : 0;
            memcpy(&word, bytes + offset, sizeof word);
            if (word == expected)
                continue;
            evidence_begin(RULE_TRAP_PAGES, 0, "left the wrong bytes in a trapframe");
            evidence_detail("that of %s, at offset 0x%zx: expected 0x%lx, holds 0x%lx",
                            space_name(space), offset, expected, word);
            return evidence_clue("written by", frame->written_by);
        }
    }
    return true;
}
