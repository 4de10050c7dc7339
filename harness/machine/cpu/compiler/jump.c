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
    unsigned opcode = cpu_opcode_of(op);
    if ((opcode != OPCODE_JAL && opcode != OPCODE_JALR) || op->rd == CPU_REGISTERS)
        return;
    stretch_address_in_page(stretch, STACK, op->offset + op->length);
    stretch_write_result(stretch, STACK);
}

// Takes from the budget what the target's block costs more than the rest of this one.
static void charge(struct stretch *stretch, struct x86_operand difference)
{
    if (difference.kind != X86_NUMBER || difference.value > 0) {
        x86_operate(&stretch->code, X86_COMPARE, BUDGET, difference);
        stretch_hand_over_if(stretch, X86_LESS);
    }
    x86_operate(&stretch->code, X86_SUBTRACT, BUDGET, difference);
}

static void load_pointer(struct stretch *stretch, struct x86_operand to, struct x86_operand from)
{
    x86_move(&stretch->code, to, from);
    x86_test(&stretch->code, to, to);
    stretch_hand_over_if(stretch, X86_ZERO);
}

// Prepares a jump to the address in VALUE; the caller then counts the edge and jumps. Leaves the
// target's offset in VALUE and its op in OP.
static void arrive(struct stretch *stretch)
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

// The offset is from the running page. Within it, nothing that allowed the hart to run here can
// differ at the target.
static void jump_to_offset(struct stretch *stretch, int64_t offset, uint64_t way)
{
    bool is_inside = (uint64_t)offset < FRAME_SIZE;
    const struct cpu_op *target = is_inside ? stretch->cpu->frame->code->entries[offset / 2] : NULL;
    if (target) {
        charge(stretch, x86_number(target->left - cpu_unused_part(stretch->op)));
        link_back(stretch);
        x86_move(&stretch->code, OP, x86_number((intptr_t)target));
    } else {
        stretch_address_in_page(stretch, VALUE, offset);
        arrive(stretch);
    }
    count_edge(stretch, way);
    x86_jump(&stretch->code, MEMBER(OP, cpu_op, run));
}

// A call that the linker has left as auipc and jalr has a fixed target.
static bool has_fixed_target(const struct stretch *stretch, int64_t *offset)
{
    const struct cpu_op *op = stretch->op;
    if (op == stretch->first || cpu_opcode_of(op - 1) != OPCODE_AUIPC || op[-1].rd != op->rs1)
        return false;
    *offset = (int64_t)op[-1].offset + op[-1].immediate + op->immediate;
    return *offset == (int32_t)*offset;
}

static void jump_by_register(struct stretch *stretch)
{
    int64_t offset;
    if (has_fixed_target(stretch, &offset)) {
        jump_to_offset(stretch, offset, frame_offset(offset) << CPU_EDGE_TARGET_SHIFT);
        return;
    }
    stretch_find_address(stretch);
    arrive(stretch);
    count_edge_to_offset(stretch);
    x86_jump(&stretch->code, MEMBER(OP, cpu_op, run));
}

bool stretch_add_jump(struct stretch *stretch)
{
    const struct cpu_op *op = stretch->op;
    unsigned opcode = cpu_opcode_of(op);
    if (opcode == OPCODE_JALR)
        jump_by_register(stretch);
    else if (opcode == OPCODE_JAL || op->interpret == cpu_op_continue)
        jump_to_offset(stretch, op->offset + op->immediate, 0);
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
    stretch_read_register(stretch, op->rs1);
    x86_operate(code, X86_COMPARE, VALUE, guest_value(op->rs2));
    size_t skip = x86_jump_if(code, not_taken[op->funct3]);
    jump_to_offset(stretch, op->offset + op->immediate, 1);
    x86_land(code, skip);
    count_edge(stretch, 0);
    return true;
}
