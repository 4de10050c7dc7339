// The F and D extensions. Kernels do little more than save and restore these registers, so each
// instruction is taken apart as it runs.
#include "machine/cpu/ieee.h"
#include "machine/cpu/op.h"

enum function {
    ADD = 0x00,
    SUBTRACT = 0x01,
    MULTIPLY = 0x02,
    DIVIDE = 0x03,
    INJECT_SIGN = 0x04,
    EXTREME = 0x05,
    CONVERT = 0x08,
    SQUARE_ROOT = 0x0b,
    COMPARE = 0x14,
    TO_INTEGER = 0x18,
    FROM_INTEGER = 0x1a,
    MOVE_OUT = 0x1c, // and fclass
    MOVE_IN = 0x1e,
};

enum {
    DYNAMIC_ROUNDING = 7,
    FUNCT3_SINGLE = 2, // of a load or a store
    FUNCT3_DOUBLE = 3,
    INTEGER_UNSIGNED = 1, // in rs2 of a conversion
    INTEGER_LONG = 2,
};

// A single is kept under 32 ones. Without them it counts as a NaN.
#define BOX UINT64_C(0xffffffff00000000)

static uint64_t operand(const struct cpu_hart *hart, unsigned width, unsigned index)
{
    uint64_t value = hart->f[index];
    if (width == 64)
        return value;
    return (value & BOX) == BOX ? value & ~BOX : ieee_nan(&(struct ieee){.width = 32});
}

static void set_float(struct cpu_hart *hart, const struct cpu_op *op, unsigned width,
                      uint64_t value)
{
    hart->f[op->rd % CPU_REGISTERS] = width == 32 ? value | BOX : value;
    hart->mstatus |= CPU_STATUS_FS;
}

static enum cpu_outcome transfer(struct cpu *cpu, const struct cpu_op *op, enum access access)
{
    struct cpu_hart *hart = cpu->hart;
    if (!(hart->mstatus & CPU_STATUS_FS))
        return cpu_illegal(cpu, op);
    unsigned bytes = 1U << op->funct3;
    uint64_t value = hart->f[op->rs2];
    enum cpu_outcome outcome =
        cpu_transfer(cpu, access, hart->x[op->rs1] + op->immediate, bytes, &value);
    if (outcome == CPU_DONE && access == ACCESS_LOAD)
        set_float(hart, op, 8 * bytes, value);
    return outcome;
}

static enum cpu_outcome do_load(struct cpu *cpu, const struct cpu_op *op)
{
    return transfer(cpu, op, ACCESS_LOAD);
}

static enum cpu_outcome do_store(struct cpu *cpu, const struct cpu_op *op)
{
    return transfer(cpu, op, ACCESS_STORE);
}

static bool is_fused(const struct cpu_op *op)
{
    return (op->bits & OPCODE_MASK) != OPCODE_OP_FP;
}

static enum function function_of(const struct cpu_op *op)
{
    return cpu_field(op->bits, 31, 27);
}

static bool is_legal(const struct cpu *cpu, const struct cpu_op *op, const struct ieee *ieee)
{
    bool can_round = ieee->rounding <= IEEE_NEAREST_AWAY, fits = ieee->width <= cpu->options.xlen;
    if (is_fused(op))
        return can_round;
    switch (function_of(op)) {
    case ADD:
    case SUBTRACT:
    case MULTIPLY:
    case DIVIDE:
        return can_round;
    case SQUARE_ROOT:
        return can_round && op->rs2 == 0;
    case CONVERT:
        return can_round && op->rs2 == (ieee->width == 32);
    case TO_INTEGER:
    case FROM_INTEGER:
        return can_round && op->rs2 < (cpu->options.xlen == 64 ? 4 : 2);
    case INJECT_SIGN:
    case COMPARE:
        return op->funct3 <= 2;
    case EXTREME:
        return op->funct3 <= 1;
    case MOVE_OUT:
        return op->rs2 == 0 && (op->funct3 == 1 || (op->funct3 == 0 && fits));
    case MOVE_IN:
        return op->rs2 == 0 && op->funct3 == 0 && fits;
    default:
        return false;
    }
}

static uint64_t fuse(const struct cpu_hart *hart, const struct cpu_op *op, struct ieee *ieee)
{
    unsigned opcode = op->bits & OPCODE_MASK;
    uint64_t a = operand(hart, ieee->width, op->rs1), b = operand(hart, ieee->width, op->rs2);
    uint64_t c = operand(hart, ieee->width, cpu_field(op->bits, 31, 27));
    if (opcode == OPCODE_NMSUB || opcode == OPCODE_NMADD)
        a ^= ieee_sign(ieee);
    if (opcode == OPCODE_MSUB || opcode == OPCODE_NMADD)
        c ^= ieee_sign(ieee);
    return ieee_multiply_add(ieee, a, b, c);
}

static uint64_t from_integer(const struct cpu_op *op, struct ieee *ieee, uint64_t integer)
{
    bool is_signed = !(op->rs2 & INTEGER_UNSIGNED);
    if (!(op->rs2 & INTEGER_LONG))
        integer = is_signed ? cpu_extend(integer, 32) : (uint32_t)integer;
    return ieee_from_integer(ieee, integer, is_signed);
}

static uint64_t float_result(const struct cpu_hart *hart, const struct cpu_op *op,
                             struct ieee *ieee)
{
    uint64_t a = operand(hart, ieee->width, op->rs1), b = operand(hart, ieee->width, op->rs2);
    uint64_t sign = ieee_sign(ieee);
    switch (function_of(op)) {
    case ADD:
        return ieee_add(ieee, a, b);
    case SUBTRACT:
        return ieee_add(ieee, a, b ^ sign);
    case MULTIPLY:
        return ieee_multiply(ieee, a, b);
    case DIVIDE:
        return ieee_divide(ieee, a, b);
    case SQUARE_ROOT:
        return ieee_square_root(ieee, a);
    case INJECT_SIGN: // fsgnj, fsgnjn and fsgnjx
        return (a & ~sign) | ((op->funct3 == 0 ? b : op->funct3 == 1 ? ~b : a ^ b) & sign);
    case EXTREME:
        return ieee_extreme(ieee, a, b, op->funct3 == 1);
    case CONVERT:
        return ieee_convert(ieee, operand(hart, ieee->width == 32 ? 64 : 32, op->rs1));
    case FROM_INTEGER:
        return from_integer(op, ieee, hart->x[op->rs1]);
    default:
        return hart->x[op->rs1];
    }
}

static uint64_t integer_result(const struct cpu_hart *hart, const struct cpu_op *op,
                               struct ieee *ieee)
{
    uint64_t a = operand(hart, ieee->width, op->rs1);
    if (function_of(op) == MOVE_OUT)
        return op->funct3 ? ieee_classify(ieee, a) : cpu_extend(hart->f[op->rs1], ieee->width);
    if (function_of(op) == TO_INTEGER) {
        unsigned bits = op->rs2 & INTEGER_LONG ? 64 : 32;
        return cpu_extend(ieee_to_integer(ieee, a, bits, !(op->rs2 & INTEGER_UNSIGNED)), bits);
    }
    bool is_flt = op->funct3 == 1, is_feq = op->funct3 == 2;
    enum ieee_order order = ieee_compare(ieee, a, operand(hart, ieee->width, op->rs2), is_feq);
    return (order == IEEE_LESS && !is_feq) || (order == IEEE_EQUAL && !is_flt);
}

static enum cpu_outcome do_compute(struct cpu *cpu, const struct cpu_op *op)
{
    struct cpu_hart *hart = cpu->hart;
    struct ieee ieee = {
        .width = cpu_field(op->bits, 25, 25) ? 64 : 32,
        .rounding =
            op->funct3 == DYNAMIC_ROUNDING ? hart->fcsr >> CPU_FCSR_ROUNDING_SHIFT : op->funct3,
    };
    if (!(hart->mstatus & CPU_STATUS_FS) || !is_legal(cpu, op, &ieee))
        return cpu_illegal(cpu, op);
    enum function function = function_of(op);
    if (is_fused(op))
        set_float(hart, op, ieee.width, fuse(hart, op, &ieee));
    else if (function == COMPARE || function == TO_INTEGER || function == MOVE_OUT)
        hart->x[op->rd] = integer_result(hart, op, &ieee);
    else
        set_float(hart, op, ieee.width, float_result(hart, op, &ieee));
    if (ieee.flags & ~hart->fcsr)
        hart->mstatus |= CPU_STATUS_FS;
    hart->fcsr |= ieee.flags;
    return CPU_DONE;
}

OP_CAREFUL(load, do_load)
OP_CAREFUL(store, do_store)
OP_CAREFUL(compute, do_compute)

cpu_handler *cpu_float_handler(uint32_t bits)
{
    unsigned funct3 = cpu_field(bits, 14, 12);
    bool has_width = funct3 == FUNCT3_SINGLE || funct3 == FUNCT3_DOUBLE;
    switch (bits & OPCODE_MASK) {
    case OPCODE_LOAD_FP:
        return has_width ? load : NULL;
    case OPCODE_STORE_FP:
        return has_width ? store : NULL;
    case OPCODE_MADD:
    case OPCODE_MSUB:
    case OPCODE_NMSUB:
    case OPCODE_NMADD:
    case OPCODE_OP_FP: // the formats with bit 26 are half and quad
        return cpu_field(bits, 26, 26) ? NULL : compute;
    default:
        return NULL;
    }
}
