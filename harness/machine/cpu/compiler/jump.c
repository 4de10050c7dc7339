// Compiles branches and jumps, with their budget and their coverage.
#include "machine/cpu/compiler/stretch.h"

// Counts the edge whose hash is in VALUE.
static void count_hash(x86_code *code)
{
    struct x86_operand counter = x86_sized(x86_at(FIRST, 0), 1);
    x86_move(code, FIRST, MEMBER(CPU, cpu, coverage.size));
    x86_operate(code, X86_SUBTRACT, FIRST, x86_number(1));
    x86_operate(code, X86_AND, FIRST, VALUE);
    x86_operate(code, X86_ADD, FIRST, MEMBER(CPU, cpu, coverage.counters));
    x86_operate(code, X86_COMPARE, counter, x86_number(UINT8_MAX)); // this carries if it is lower
    x86_operate(code, X86_ADD_WITH_CARRY, counter, x86_number(0));
}

// The op that ends a block is no instruction, and so no edge.
static bool is_counted(const struct stretch *stretch)
{
    return stretch->cpu->coverage.counters && stretch->op->length;
}

static void count_edge(struct stretch *stretch, uint64_t way)
{
    if (!is_counted(stretch))
        return;
    uint64_t edge = stretch->cpu->frame->physical + stretch->op->offset + way;
    x86_move(&stretch->code, VALUE, x86_number(edge * CPU_EDGE_FACTOR >> CPU_EDGE_SHIFT));
    count_hash(&stretch->code);
}

// For jalr, with the target's offset in VALUE.
static void count_edge_to_offset(struct stretch *stretch)
{
    if (!is_counted(stretch))
        return;
    x86_code *code = &stretch->code;
    uint64_t source = stretch->cpu->frame->physical + stretch->op->offset;
    x86_move(code, FIRST, x86_number(CPU_EDGE_FACTOR << CPU_EDGE_TARGET_SHIFT));
    x86_multiply(code, VALUE, FIRST);
    x86_move(code, FIRST, x86_number(source * CPU_EDGE_FACTOR));
    x86_operate(code, X86_ADD, VALUE, FIRST);
    x86_shift(code, X86_RIGHT, VALUE, x86_number(CPU_EDGE_SHIFT));
    count_hash(code);
}

static void link_back(struct stretch *stretch)
{
    const struct cpu_op *op = stretch->op;
    unsigned opcode = op->instruction & OPCODE_MASK;
    if ((opcode != OPCODE_JAL && opcode != OPCODE_JALR) || op->rd == CPU_REGISTERS)
        return;
    stretch_address_in_page(stretch, STACK, op->offset + op->length);
    stretch_write_result(stretch, STACK);
}

// Charges the budget for the op's block, and gives back the rest of this one, or else hands over.
static void charge(struct stretch *stretch, struct x86_operand difference)
{
    if (difference.kind != X86_NUMBER || difference.value > 0) {
        x86_operate(&stretch->code, X86_COMPARE, BUDGET, difference);
        stretch_hand_over_if(stretch, X86_LESS);
    }
    x86_operate(&stretch->code, X86_SUBTRACT, BUDGET, difference);
}

// These two do all of a jump but to count it and to go: they leave the target's op in OP.

// For a target in the same frame, where nothing that allowed the hart to run here can differ.
static void arrive_at_op(struct stretch *stretch, const struct cpu_op *target)
{
    charge(stretch, x86_number(target->left - cpu_unused_part(stretch->op)));
    link_back(stretch);
    x86_move(&stretch->code, OP, x86_number((intptr_t)target));
}

static void load_pointer(struct stretch *stretch, struct x86_operand to, struct x86_operand from)
{
    x86_move(&stretch->code, to, from);
    x86_test(&stretch->code, to, to);
    stretch_hand_over_if(stretch, X86_ZERO);
}

// For the address in VALUE, of which it leaves the offset.
static void arrive_at_address(struct stretch *stretch)
{
    x86_code *code = &stretch->code;
    x86_move(code, SECOND, MEMBER(CPU, cpu, fetch_view));
    struct x86_operand slot =
        stretch_find_slot(stretch, x86_at(SECOND, offsetof(struct cpu_view, fetches)), 2);
    x86_move(code, SECOND, slot_member(slot, offsetof(struct cpu_slot, frame)));
    load_pointer(stretch, OP, MEMBER(SECOND, cpu_frame, runnable));
    x86_operate(code, X86_SUBTRACT, VALUE, FIRST);
    load_pointer(stretch, OP,
                 x86_indexed(x86_at(OP, offsetof(struct cpu_code, entries)), VALUE,
                             sizeof(struct cpu_op *) / 2));

    x86_extend(code, STACK, MEMBER(OP, cpu_op, left), false);
    if (cpu_unused_part(stretch->op))
        x86_operate(code, X86_SUBTRACT, STACK, x86_number(cpu_unused_part(stretch->op)));
    charge(stretch, STACK);
    link_back(stretch);
    x86_move(code, MEMBER(CPU, cpu, page), FIRST);
    x86_move(code, MEMBER(CPU, cpu, frame), SECOND);
}

// The op at this offset from the running frame, if it is in the frame and has been decoded.
static const struct cpu_op *op_at(const struct stretch *stretch, int64_t offset)
{
    bool is_inside = (uint64_t)offset < FRAME_SIZE && offset % 2 == 0;
    return is_inside ? stretch->cpu->frame->code->entries[offset / 2] : NULL;
}

static void jump_by_immediate(struct stretch *stretch, uint64_t way)
{
    int64_t offset = (int64_t)stretch->op->offset + stretch->op->immediate;
    if (op_at(stretch, offset)) {
        arrive_at_op(stretch, op_at(stretch, offset));
    } else {
        stretch_address_in_page(stretch, VALUE, offset);
        arrive_at_address(stretch);
    }
    count_edge(stretch, way);
    x86_jump(&stretch->code, MEMBER(OP, cpu_op, run));
}

// A call that the linker has left as auipc and jalr has a fixed target.
static const struct cpu_op *fixed_target(const struct stretch *stretch)
{
    const struct cpu_op *op = stretch->op;
    if (op == stretch->first || (op[-1].instruction & OPCODE_MASK) != OPCODE_AUIPC ||
        op[-1].rd != op->rs1)
        return NULL;
    return op_at(stretch, (int64_t)op[-1].offset + op[-1].immediate + op->immediate);
}

static void jump_by_register(struct stretch *stretch)
{
    const struct cpu_op *target = fixed_target(stretch);
    if (target) {
        arrive_at_op(stretch, target);
        count_edge(stretch, (uint64_t)target->offset << CPU_EDGE_TARGET_SHIFT);
    } else {
        stretch_add_immediate(stretch);
        arrive_at_address(stretch);
        count_edge_to_offset(stretch);
    }
    x86_jump(&stretch->code, MEMBER(OP, cpu_op, run));
}

bool stretch_add_jump(struct stretch *stretch)
{
    unsigned opcode = stretch->op->instruction & OPCODE_MASK;
    if (opcode == OPCODE_JALR)
        jump_by_register(stretch);
    else if (opcode == OPCODE_JAL || stretch->op->interpret == cpu_op_continue)
        jump_by_immediate(stretch, 0);
    else
        return false;
    return true;
}

bool stretch_add_branch(struct stretch *stretch)
{
    static const enum x86_condition not_taken[8] = {
        [0] = X86_NOT_EQUAL, [1] = X86_EQUAL,          [4] = X86_GREATER_OR_EQUAL,
        [5] = X86_LESS,      [6] = X86_ABOVE_OR_EQUAL, [7] = X86_BELOW,
    };
    const struct cpu_op *op = stretch->op;
    x86_code *code = &stretch->code;
    x86_move(code, VALUE, guest_value(op->rs1));
    x86_operate(code, X86_COMPARE, VALUE, guest_value(op->rs2));
    size_t skip = x86_jump_if(code, not_taken[op->funct3]);
    jump_by_immediate(stretch, 1);
    x86_land(code, skip);
    count_edge(stretch, 0);
    return true;
}
