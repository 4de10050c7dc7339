#include "campaign/packed.h"

#include <string.h>

// After the header come the commands, then for each step a mask of its words that are not zero, and
// those words.
struct header {
    uint32_t magic, size, step_count, command_bytes;
    enum origin origin;
    struct machine_options options;
};

enum {
    MAGIC = 0x7a666d76,
    STEP_WORDS = sizeof(struct step) / sizeof(uint32_t),
};
_Static_assert(STEP_WORDS <= 64, "a step's mask is one 64-bit word");

static uint8_t *write_step(const struct step *step, uint8_t *out)
{
    uint32_t words[STEP_WORDS];
    memcpy(words, step, sizeof words);
    uint64_t mask = 0;
    uint8_t *next = out + sizeof mask;
    for (size_t i = 0; i < STEP_WORDS; i++) {
        memcpy(next, &words[i], sizeof words[i]);
        next += words[i] ? sizeof words[i] : 0;
        mask |= (uint64_t)(words[i] != 0) << i;
    }
    memcpy(out, &mask, sizeof mask);
    return next;
}

size_t packed_write(const struct trace *trace, enum origin origin, uint8_t *out, size_t room)
{
    size_t step_room = sizeof(uint64_t) + sizeof(struct step);
    if (sizeof(struct header) + trace->commands.length + trace->steps.count * step_room > room)
        return 0;
    uint8_t *next =
        mempcpy(out + sizeof(struct header), text_string(&trace->commands), trace->commands.length);
    VECTOR_EACH(step, &trace->steps)
        next = write_step(step, next);
    struct header header = {MAGIC,  next - out,    trace->steps.count, trace->commands.length,
                            origin, trace->options};
    memcpy(out, &header, sizeof header);
    return header.size;
}

static const uint8_t *read_step(struct step *step, const uint8_t *next)
{
    uint64_t mask;
    memcpy(&mask, next, sizeof mask);
    next += sizeof mask;
    memset(step, 0, sizeof *step);
    for (; mask; mask &= mask - 1, next += sizeof(uint32_t))
        memcpy((char *)step + __builtin_ctzll(mask) * sizeof(uint32_t), next, sizeof(uint32_t));
    return next;
}

enum origin packed_read(struct trace *trace, const uint8_t *bytes, size_t size)
{
    struct header header = {0};
    trace_clear(trace);
    if (size >= sizeof header)
        memcpy(&header, bytes, sizeof header);
    if (header.magic != MAGIC || header.size != size)
        return ORIGIN_MUTATOR;
    trace->options = header.options;
    text_append(&trace->commands, bytes + sizeof header, header.command_bytes);
    const uint8_t *next = bytes + sizeof header + header.command_bytes;
    for (uint32_t i = 0; i < header.step_count; i++)
        next = read_step(VECTOR_PUSH(&trace->steps), next);
    return header.origin;
}
