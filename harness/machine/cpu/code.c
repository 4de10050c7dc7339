// The cache of decoded code, by physical address, and the breakpoints that are built into it.
#include "machine/cpu/op.h"

#include <string.h>

enum {
    CHUNK_BYTES = 128 << 10,
    BLOCK_BYTES = (CPU_BLOCK_LIMIT * CPU_OPS_PER_INSTRUCTION + 1) * sizeof(struct cpu_op),
    LINE_BYTES = 1 << CPU_LINE_SHIFT,
};

// Ops link only to those of their own frame, so a frame's code can go by itself. The ops stay where
// they are, as one of them may be running.
static void discard(struct cpu_code *code)
{
    memset(code->entries, 0, sizeof code->entries);
    code->lines = 0;
    code->suspect = false;
}

static void discard_all(struct cpu *cpu)
{
    VECTOR_EACH(frame, &cpu->frames) {
        if (!(*frame)->code)
            continue;
        (*frame)->code = NULL;
        cpu_refresh_frame(cpu, *frame);
    }
    cpu->arena_used = 0;
    executable_clear(&cpu->compiled);
    cpu->disturbed = true;
}

// Data beside the code may change freely. The halfword after the start of an instruction is taken
// to be part of it.
static bool line_holds(struct cpu_code *code, const uint8_t *bytes, unsigned start)
{
    if (memcmp(code->source + start, bytes + start, LINE_BYTES) == 0)
        return true;
    for (unsigned i = start; i < start + LINE_BYTES; i++) {
        bool is_code = code->entries[i / 2] || (i >= 2 && code->entries[i / 2 - 1]);
        if (is_code && code->source[i] != bytes[i])
            return false;
        code->source[i] = bytes[i];
    }
    return true;
}

static void verify(struct cpu_code *code, const uint8_t *bytes)
{
    code->suspect = false;
    for (uint64_t lines = code->lines; lines; lines &= lines - 1) {
        if (!line_holds(code, bytes, __builtin_ctzll(lines) * LINE_BYTES)) {
            discard(code);
            return;
        }
    }
}

static void keep_source(struct cpu_frame *frame, unsigned start, unsigned end)
{
    struct cpu_code *code = frame->code;
    unsigned first = cpu_line(start) * LINE_BYTES, last = cpu_line(end - 1) * LINE_BYTES;
    memcpy(code->source + first, frame->bytes + first, last - first + LINE_BYTES);
    code->lines |= cpu_lines(start, end - start);
}

// False if the instruction does not lie wholly in the frame.
static bool read_instruction(const struct cpu_frame *frame, unsigned offset, uint32_t *bits)
{
    if (offset >= FRAME_SIZE || offset + cpu_instruction_length(frame->bytes[offset]) > FRAME_SIZE)
        return false;
    *bits = 0;
    memcpy(bits, frame->bytes + offset, cpu_instruction_length(frame->bytes[offset]));
    return true;
}

static void *arena_top(const struct cpu *cpu)
{
    return cpu->arena[cpu->arena_used / CHUNK_BYTES] + cpu->arena_used % CHUNK_BYTES;
}

static void decode_block(struct cpu *cpu, struct cpu_frame *frame, unsigned start)
{
    struct cpu_op *ops = arena_top(cpu), *end = ops;
    unsigned offset = start, instructions = 0;
    uint32_t bits;
    bool goes_on = true;
    while (goes_on && instructions < CPU_BLOCK_LIMIT && read_instruction(frame, offset, &bits)) {
        if (!frame->code->entries[offset / 2])
            frame->code->entries[offset / 2] = end;
        end += cpu_decode(cpu, bits, frame->physical + offset, end, &goes_on);
        offset += cpu_instruction_length(bits);
        instructions++;
    }
    *end = cpu_continue_at(offset);
    for (struct cpu_op *op = ops; op < end; op++) {
        op->left = instructions;
        instructions -= op[1].offset != op->offset;
    }
    for (struct cpu_op *op = ops; op <= end; op++) {
        op->interpret = op->run;
        op->run = cpu_first_handler(cpu, op);
    }
    cpu->arena_used += (size_t)(end + 1 - ops) * sizeof *ops;
    keep_source(frame, start, offset);
}

static void make_room(struct cpu *cpu, struct cpu_frame *frame)
{
    size_t room = CHUNK_BYTES - cpu->arena_used % CHUNK_BYTES;
    if (room <= BLOCK_BYTES + (frame->code ? 0 : sizeof *frame->code))
        cpu->arena_used += room;
    if (cpu->arena_used == (size_t)CPU_ARENA_CHUNKS * CHUNK_BYTES ||
        executable_is_nearly_full(&cpu->compiled))
        discard_all(cpu);
    uint8_t **chunk = &cpu->arena[cpu->arena_used / CHUNK_BYTES];
    if (!*chunk)
        *chunk = memory_resize(NULL, CHUNK_BYTES, 1);
    if (frame->code)
        return;
    frame->code = arena_top(cpu);
    cpu->arena_used += sizeof *frame->code;
    discard(frame->code);
}

struct cpu_op *cpu_enter_frame(struct cpu *cpu, struct cpu_frame *frame, unsigned offset)
{
    if (frame->code && frame->code->suspect) {
        verify(frame->code, frame->bytes);
        cpu_refresh_frame(cpu, frame);
    }
    if (frame->code && frame->code->entries[offset / 2])
        return frame->code->entries[offset / 2];
    uint32_t unused;
    if (!read_instruction(frame, offset, &unused))
        return NULL;
    make_room(cpu, frame);
    decode_block(cpu, frame, offset);
    cpu_refresh_frame(cpu, frame);
    return frame->code->entries[offset / 2];
}

static size_t bucket_of(uint64_t physical)
{
    return physical / 2 % CPU_BREAKPOINT_BUCKETS;
}

struct cpu_breakpoint *cpu_find_breakpoint(const struct cpu *cpu, uint64_t physical)
{
    struct cpu_breakpoint *breakpoint = cpu->breakpoint_buckets[bucket_of(physical)];
    while (breakpoint && breakpoint->physical != physical)
        breakpoint = breakpoint->next;
    return breakpoint;
}

static struct cpu_breakpoint *add_breakpoint(struct cpu *cpu, uint64_t physical)
{
    struct cpu_breakpoint *breakpoint = memory_zeroed(1, sizeof *breakpoint);
    breakpoint->physical = physical;
    breakpoint->next = cpu->breakpoint_buckets[bucket_of(physical)];
    cpu->breakpoint_buckets[bucket_of(physical)] = breakpoint;

    struct cpu_frame *frame = cpu_find_frame(cpu, physical);
    if (frame && frame->code && frame->code->entries[frame_offset(physical) / 2]) {
        discard(frame->code);
        cpu_refresh_frame(cpu, frame);
        cpu->disturbed = true;
    }
    return breakpoint;
}

void cpu_set_breakpoint(struct cpu *cpu, uint64_t physical, void *tag)
{
    struct cpu_breakpoint *breakpoint = cpu_find_breakpoint(cpu, physical);
    if (!breakpoint)
        breakpoint = add_breakpoint(cpu, physical);
    breakpoint->tag = tag;
    breakpoint->enabled = true;
}

void cpu_clear_breakpoint(struct cpu *cpu, uint64_t physical)
{
    struct cpu_breakpoint *breakpoint = cpu_find_breakpoint(cpu, physical);
    if (breakpoint)
        breakpoint->enabled = false;
}

void cpu_set_coverage(struct cpu *cpu, const struct cpu_coverage *coverage)
{
    if (!coverage->counters != !cpu->coverage.counters ||
        !coverage->decide != !cpu->coverage.decide)
        discard_all(cpu);
    cpu->coverage = *coverage;
}

void cpu_free_code(struct cpu *cpu)
{
    executable_clear(&cpu->compiled);
    for (size_t i = 0; i < CPU_ARENA_CHUNKS; i++)
        free(cpu->arena[i]);
    for (size_t i = 0; i < CPU_BREAKPOINT_BUCKETS; i++) {
        while (cpu->breakpoint_buckets[i]) {
            struct cpu_breakpoint *breakpoint = cpu->breakpoint_buckets[i];
            cpu->breakpoint_buckets[i] = breakpoint->next;
            free(breakpoint);
        }
    }
}
