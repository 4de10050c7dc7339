// Compiles the system instructions that kernels use around every lock: fence, and those that read
// sstatus or change only its SIE.
#include "machine/cpu/compiler/stretch.h"

// Puts sstatus in VALUE. If FS is dirty it has one more bit, which is left to the interpreter.
static void read_sstatus(struct stretch *stretch)
{
    x86_code *code = &stretch->code;
    x86_operate(code, X86_COMPARE, MEMBER(HART, cpu_hart, privilege), x86_number(CPU_USER));
    stretch_hand_over_if(stretch, X86_EQUAL);
    x86_move(code, FIRST, MEMBER(HART, cpu_hart, mstatus));
    x86_operate(code, X86_AND, FIRST, x86_number(CPU_SSTATUS_FIELDS));
    x86_move(code, VALUE, x86_number(cpu_unsigned(stretch->cpu, CPU_STATUS_UXL_64)));
    x86_operate(code, X86_OR, VALUE, FIRST);
    x86_operate(code, X86_AND, FIRST, x86_number(CPU_STATUS_FS));
    x86_operate(code, X86_COMPARE, FIRST, x86_number(CPU_STATUS_FS));
    stretch_hand_over_if(stretch, X86_EQUAL);
}

// Puts the bits of VALUE that the instruction would change in FIRST.
static void find_flipped(x86_code *code, const struct cpu_op *op)
{
    x86_move(code, FIRST, op->funct3 & CSR_IMMEDIATE ? x86_number(op->rs1) : guest_value(op->rs1));
    if ((op->funct3 & CSR_ACTION) == CSR_SET)
        x86_operate(code, X86_OR, FIRST, VALUE);
    x86_operate(code, (op->funct3 & CSR_ACTION) == CSR_CLEAR ? X86_AND : X86_XOR, FIRST, VALUE);
}

static void write_sstatus(struct stretch *stretch)
{
    x86_code *code = &stretch->code;
    x86_operate(code, X86_COMPARE, MEMBER(CPU, cpu, interrupt_waits), x86_number(false));
    stretch_hand_over_if(stretch, X86_NOT_EQUAL);
    find_flipped(code, stretch->op);
    x86_test(code, FIRST, x86_number(~CPU_STATUS_SIE));
    stretch_hand_over_if(stretch, X86_NOT_ZERO);
    x86_operate(code, X86_XOR, MEMBER(HART, cpu_hart, mstatus), FIRST);
}

bool stretch_add_system(struct stretch *stretch)
{
    const struct cpu_op *op = stretch->op;
    if (cpu_opcode_of(op) == OPCODE_MISC_MEM)
        return op->funct3 == FUNCT3_FENCE;
    if (!(op->funct3 & CSR_ACTION) || cpu_field(op->instruction, 31, 20) != CPU_CSR_SSTATUS)
        return false;
    read_sstatus(stretch);
    if (cpu_writes_csr(op))
        write_sstatus(stretch);
    stretch_write_result(stretch, VALUE);
    return true;
}
