// Compiles the arithmetic of I, and mul. The rest of M and the bit manipulations are interpreted.
#include "machine/cpu/compiler/stretch.h"

enum {
    FUNCT3_ADD = 0,
    FUNCT3_SHIFT_LEFT = 1,
    FUNCT3_LESS = 2,
    FUNCT3_LESS_UNSIGNED = 3,
    FUNCT3_XOR = 4,
    FUNCT3_SHIFT_RIGHT = 5,
    FUNCT3_OR = 6,
    FUNCT3_AND = 7,

    FUNCT7_MULTIPLY = 0x01,
    FUNCT7_ALTERNATIVE = 0x20, // sub for add, and sra for srl
};

static bool has_immediate(const struct cpu_op *op)
{
    unsigned opcode = cpu_opcode_of(op);
    return opcode == OPCODE_OP_IMM || opcode == OPCODE_OP_IMM_32;
}

// Where an immediate takes its place it counts as 0, and so does the top bit of a shift's count.
static unsigned funct7_of(const struct cpu_op *op)
{
    unsigned funct7 = cpu_field(op->instruction, 31, 25);
    if (!has_immediate(op))
        return funct7;
    return op->funct3 == FUNCT3_SHIFT_LEFT || op->funct3 == FUNCT3_SHIFT_RIGHT ? funct7 & ~1U : 0;
}

static bool is_compiled(const struct cpu_op *op)
{
    unsigned funct7 = funct7_of(op);
    return funct7 == 0 || (funct7 == FUNCT7_MULTIPLY && op->funct3 == FUNCT3_ADD) ||
           (funct7 == FUNCT7_ALTERNATIVE &&
            (op->funct3 == FUNCT3_ADD || op->funct3 == FUNCT3_SHIFT_RIGHT));
}

// This is what c.mv stands for.
static bool is_move(const struct cpu_op *op)
{
    return cpu_opcode_of(op) == OPCODE_OP && op->funct3 == FUNCT3_ADD && funct7_of(op) == 0 &&
           op->rs1 == 0;
}

// Both machines use only as many bits of the count as the operand needs.
static void shift(x86_code *code, enum x86_shift kind, struct x86_operand value,
                  struct x86_operand count)
{
    if (count.kind == X86_NUMBER) {
        x86_shift(code, kind, value, count);
        return;
    }
    x86_move(code, FIRST, BUDGET); // which is in rcx, where the count must be
    x86_move(code, BUDGET, count);
    x86_shift(code, kind, value, BUDGET);
    x86_move(code, BUDGET, FIRST);
}

static void compute(x86_code *code, const struct cpu_op *op, struct x86_operand value,
                    struct x86_operand other)
{
    bool is_alternative = funct7_of(op) == FUNCT7_ALTERNATIVE;
    switch (op->funct3) {
    case FUNCT3_ADD:
        if (funct7_of(op) == FUNCT7_MULTIPLY)
            x86_multiply(code, value, guest_register(op->rs2));
        else if (other.kind != X86_NUMBER || other.value)
            x86_operate(code, is_alternative ? X86_SUBTRACT : X86_ADD, value, other);
        break;
    case FUNCT3_SHIFT_LEFT:
        shift(code, X86_LEFT, value, other);
        break;
    case FUNCT3_SHIFT_RIGHT:
        shift(code, is_alternative ? X86_RIGHT_SIGNED : X86_RIGHT, value, other);
        break;
    case FUNCT3_LESS:
    case FUNCT3_LESS_UNSIGNED:
        x86_operate(code, X86_COMPARE, value, other);
        x86_set_if(code, op->funct3 == FUNCT3_LESS ? X86_LESS : X86_BELOW, value);
        break;
    default:
        x86_operate(code,
                    op->funct3 == FUNCT3_XOR  ? X86_XOR
                    : op->funct3 == FUNCT3_OR ? X86_OR
                                              : X86_AND,
                    value, other);
    }
}

// RV32 keeps its registers sign-extended, so its comparisons and its logic are those of RV64.
static bool works_on_words(const struct stretch *stretch)
{
    unsigned opcode = cpu_opcode_of(stretch->op), funct3 = stretch->op->funct3;
    if (stretch->cpu->options.xlen == 64)
        return opcode == OPCODE_OP_32 || opcode == OPCODE_OP_IMM_32;
    return funct3 == FUNCT3_ADD || funct3 == FUNCT3_SHIFT_LEFT || funct3 == FUNCT3_SHIFT_RIGHT;
}

static void add_arithmetic(struct stretch *stretch)
{
    const struct cpu_op *op = stretch->op;
    bool is_word = works_on_words(stretch);
    struct x86_operand value = x86_sized(VALUE, is_word ? 4 : 8);
    stretch_read_register(stretch, op->rs1);
    compute(&stretch->code, op, value,
            has_immediate(op) ? x86_number(op->immediate) : guest_value(op->rs2));
    if (is_word)
        x86_extend(&stretch->code, VALUE, value, true);
}

bool stretch_add_integer(struct stretch *stretch)
{
    const struct cpu_op *op = stretch->op;
    unsigned opcode = cpu_opcode_of(op);
    if (opcode == OPCODE_LUI)
        x86_move(&stretch->code, VALUE, x86_number(op->immediate));
    else if (opcode == OPCODE_AUIPC) // the immediate's low 12 bits are 0, so the sum fits
        stretch_address_in_page(stretch, VALUE, (int64_t)op->immediate + op->offset);
    else if (is_move(op) && !works_on_words(stretch))
        stretch_read_register(stretch, op->rs2);
    else if (is_compiled(op))
        add_arithmetic(stretch);
    else
        return false;
    stretch_write_result(stretch, VALUE);
    return true;
}
