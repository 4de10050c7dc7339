// When an op is compiled, and how its stretch is put together.
#include "machine/cpu/compiler/stretch.h"

_Static_assert(offsetof(struct cpu_hart, x) == 0, "one register points to both");

void stretch_divert_if(struct stretch *stretch, enum x86_condition condition, cpu_handler *handler)
{
    size_t jump = x86_jump_if(&stretch->code, condition);
    *VECTOR_PUSH(&stretch->handovers) = (struct handover){jump, stretch->op, handler};
}

void stretch_hand_over_if(struct stretch *stretch, enum x86_condition condition)
{
    stretch_divert_if(stretch, condition, stretch->op->interpret);
}

void stretch_read_register(struct stretch *stretch, unsigned number)
{
    bool is_there = number && number == stretch->last_result.number &&
                    stretch->code.count == stretch->last_result.end;
    if (!is_there)
        x86_move(&stretch->code, VALUE, guest_value(number));
}

void stretch_find_address(struct stretch *stretch)
{
    stretch_read_register(stretch, stretch->op->rs1);
    if (stretch->op->immediate)
        x86_operate(&stretch->code, X86_ADD, VALUE, x86_number(stretch->op->immediate));
}

void stretch_address_in_page(struct stretch *stretch, struct x86_operand to, int64_t offset)
{
    x86_move(&stretch->code, to, MEMBER(CPU, cpu, page));
    x86_operate(&stretch->code, X86_ADD, to, x86_number(offset));
    if (stretch->cpu->options.xlen == 32)
        x86_extend(&stretch->code, to, x86_sized(to, 4), true);
}

void stretch_write_result(struct stretch *stretch, struct x86_operand result)
{
    unsigned rd = stretch->op->rd;
    if (rd == CPU_REGISTERS)
        return;
    x86_move(&stretch->code, guest_register(rd), result);
    stretch->last_result.number = result.base == VALUE.base ? rd : 0;
    stretch->last_result.end = stretch->code.count;
    if (rd == CPU_SP)
        stretch->stack.start = stretch->stack.end = 0;
}

static void pass_op(x86_code *code, const struct cpu_op *op, cpu_handler *handler)
{
    x86_move(code, OP, x86_number((intptr_t)op));
    x86_move(code, VALUE, x86_number((intptr_t)handler));
    x86_jump(code, VALUE);
}

// Neighbours that do the same share their code.
static void add_handovers(struct stretch *stretch)
{
    const struct handover *all = stretch->handovers.items;
    for (size_t i = 0, count = stretch->handovers.count; i < count; i++) {
        x86_land(&stretch->code, all[i].jump);
        if (i + 1 == count || all[i + 1].op != all[i].op || all[i + 1].handler != all[i].handler)
            pass_op(&stretch->code, all[i].op, all[i].handler);
    }
}

// Returns false if the op is a jump, or is not for compiling.
static bool add_simple_op(struct stretch *stretch)
{
    switch (cpu_opcode_of(stretch->op)) {
    case OPCODE_OP:
    case OPCODE_OP_32:
    case OPCODE_OP_IMM:
    case OPCODE_OP_IMM_32:
    case OPCODE_LUI:
    case OPCODE_AUIPC:
        return stretch_add_integer(stretch);
    case OPCODE_LOAD:
    case OPCODE_STORE:
    case OPCODE_AMO:
        return stretch_add_access(stretch);
    case OPCODE_BRANCH:
        return stretch_add_branch(stretch);
    case OPCODE_MISC_MEM:
    case OPCODE_SYSTEM:
        return stretch_add_system(stretch);
    default:
        return false;
    }
}

// The later ops start counting afresh, and get stretches of their own if they are often reached in
// other ways. Returns false if there is nothing to compile.
static bool add_ops(struct stretch *stretch, struct cpu_op *op)
{
    while (add_simple_op(stretch)) {
        stretch->op = ++op;
        op->runs = 0;
    }
    if (stretch_add_jump(stretch))
        return true;
    pass_op(&stretch->code, op, op->interpret);
    return op != stretch->first;
}

__attribute__((noinline)) static void compile(OP_PARAMETERS)
{
    struct stretch stretch = {.cpu = cpu, .first = op, .op = op};
    void *start = NULL;
    if (add_ops(&stretch, op)) {
        add_handovers(&stretch);
        start = executable_add(&cpu->compiled, stretch.code.items, stretch.code.count);
    }
    op->run = start ? (cpu_handler *)start : op->interpret;
    VECTOR_FREE(&stretch.code);
    VECTOR_FREE(&stretch.handovers);
    OP_GO(op->run, op);
}

static void count_run(OP_PARAMETERS)
{
    if (++op->runs >= cpu->options.compile_at)
        OP_GO(compile, op);
    OP_GO(op->interpret, op);
}

cpu_handler *cpu_first_handler(const struct cpu *cpu, const struct cpu_op *op)
{
#if defined(__x86_64__) && defined(__LP64__)
    bool host_fits = !cpu->compiled.is_refused;
#else
    bool host_fits = false;
#endif
    return host_fits && cpu->options.compile_at != CPU_COMPILE_NEVER ? count_run : op->interpret;
}
