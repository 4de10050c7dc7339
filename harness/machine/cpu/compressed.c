// The C extension: each of its instructions is short for a 32-bit one.
#include "machine/cpu/op.h"

enum {
    ADD = 0, // values of funct3
    SHIFT_LEFT = 1,
    XOR = 4,
    SHIFT_RIGHT = 5,
    OR = 6,
    AND = 7,
    WORD = 2,
    DOUBLEWORD = 3,

    ALTERNATE = 1 << 30, // makes add into sub, and srl into sra
    EBREAK = 0x00100073,
};

// The bits from `high` down to `low`, moved so that the lowest is at `to`.
static uint32_t move(uint32_t bits, unsigned high, unsigned low, unsigned to)
{
    return cpu_field(bits, high, low) << to;
}

// With a register as the immediate, this is the R format too.
static uint32_t format_i(unsigned opcode, unsigned funct3, unsigned rd, unsigned rs1,
                         uint32_t immediate)
{
    return immediate << 20 | rs1 << 15 | funct3 << 12 | rd << 7 | opcode;
}

static uint32_t format_s(unsigned opcode, unsigned funct3, unsigned rs1, unsigned rs2,
                         uint32_t immediate)
{
    return move(immediate, 11, 5, 25) | format_i(opcode, funct3, immediate & 31, rs1, rs2);
}

// Three bits name one of x8 to x15.
static unsigned short_register(uint32_t bits, unsigned low)
{
    return 8 + cpu_field(bits, low + 2, low);
}

static uint32_t six_bits(uint32_t bits)
{
    return move(bits, 12, 12, 5) | move(bits, 6, 2, 0);
}

// The loads and stores of both quadrants, which share their values of funct3.
static uint32_t expand_transfer(uint32_t bits, unsigned xlen)
{
    unsigned kind = cpu_field(bits, 14, 13);
    bool stores = cpu_field(bits, 15, 15), on_stack = bits & 2;
    bool is_float = kind == 1 || (kind == 3 && xlen == 32);
    unsigned width = kind == 1 || (kind == 3 && xlen == 64) ? DOUBLEWORD : WORD;
    unsigned base = on_stack ? CPU_SP : short_register(bits, 7);
    unsigned data = !on_stack ? short_register(bits, 2)
                    : stores  ? cpu_field(bits, 6, 2)
                              : cpu_field(bits, 11, 7);
    // The field's bits below the access's alignment stand for the offset's highest.
    uint32_t field = !on_stack ? move(bits, 12, 10, 3) | move(bits, 6, 5, 1)
                     : stores  ? cpu_field(bits, 12, 7)
                               : six_bits(bits);
    uint32_t low = field & ((1U << width) - 1), offset = (field - low) | low << (on_stack ? 6 : 5);
    if (stores)
        return format_s(is_float ? OPCODE_STORE_FP : OPCODE_STORE, width, base, data, offset);
    if (!is_float && data == 0)
        return 0;
    return format_i(is_float ? OPCODE_LOAD_FP : OPCODE_LOAD, width, data, base, offset);
}

static uint32_t expand_stack_address(uint32_t bits)
{
    uint32_t offset =
        move(bits, 12, 11, 4) | move(bits, 10, 7, 6) | move(bits, 6, 6, 2) | move(bits, 5, 5, 3);
    return offset ? format_i(OPCODE_OP_IMM, ADD, short_register(bits, 2), CPU_SP, offset) : 0;
}

static uint32_t expand_jump(uint32_t bits, unsigned rd)
{
    uint32_t offset = move(bits, 11, 11, 4) | move(bits, 10, 9, 8) | move(bits, 8, 8, 10) |
                      move(bits, 7, 7, 6) | move(bits, 6, 6, 7) | move(bits, 5, 3, 1) |
                      move(bits, 2, 2, 5);
    uint32_t sign = cpu_field(bits, 12, 12) ? 0x801ff000 : 0;
    return sign | move(offset, 10, 1, 21) | rd << 7 | OPCODE_JAL;
}

static uint32_t expand_branch(uint32_t bits)
{
    uint32_t offset =
        move(bits, 11, 10, 3) | move(bits, 6, 5, 6) | move(bits, 4, 3, 1) | move(bits, 2, 2, 5);
    uint32_t sign = cpu_field(bits, 12, 12) ? 0xf0000080 : 0;
    return sign |
           format_s(OPCODE_BRANCH, cpu_field(bits, 13, 13), short_register(bits, 7), 0, offset);
}

static uint32_t expand_upper(uint32_t bits)
{
    unsigned rd = cpu_field(bits, 11, 7);
    if (six_bits(bits) == 0)
        return 0;
    if (rd != CPU_SP)
        return (uint32_t)cpu_extend(six_bits(bits), 6) << 12 | rd << 7 | OPCODE_LUI;
    uint32_t amount = move(bits, 12, 12, 9) | move(bits, 6, 6, 4) | move(bits, 5, 5, 6) |
                      move(bits, 4, 3, 7) | move(bits, 2, 2, 5);
    return format_i(OPCODE_OP_IMM, ADD, CPU_SP, CPU_SP, cpu_extend(amount, 10));
}

// What only RV64 has expands to what only RV64 has, so it needs no check here.
static uint32_t expand_arithmetic(uint32_t bits)
{
    static const uint8_t functions[] = {ADD, XOR, OR, AND};
    unsigned rd = short_register(bits, 7), rs2 = short_register(bits, 2);
    unsigned which = cpu_field(bits, 6, 5);
    uint32_t subtracts = which == 0 ? ALTERNATE : 0;
    switch (cpu_field(bits, 11, 10)) {
    case 0:
        return format_i(OPCODE_OP_IMM, SHIFT_RIGHT, rd, rd, six_bits(bits));
    case 1:
        return format_i(OPCODE_OP_IMM, SHIFT_RIGHT, rd, rd, six_bits(bits)) | ALTERNATE;
    case 2:
        return format_i(OPCODE_OP_IMM, AND, rd, rd, cpu_extend(six_bits(bits), 6));
    default:
        if (!cpu_field(bits, 12, 12))
            return format_i(OPCODE_OP, functions[which], rd, rd, rs2) | subtracts;
        return which < 2 ? format_i(OPCODE_OP_32, ADD, rd, rd, rs2) | subtracts : 0;
    }
}

static uint32_t expand_quadrant_1(uint32_t bits, unsigned xlen)
{
    unsigned rd = cpu_field(bits, 11, 7);
    uint32_t immediate = cpu_extend(six_bits(bits), 6);
    switch (cpu_field(bits, 15, 13)) {
    case 0:
        return format_i(OPCODE_OP_IMM, ADD, rd, rd, immediate);
    case 1:
        if (xlen == 32)
            return expand_jump(bits, CPU_RA);
        return rd ? format_i(OPCODE_OP_IMM_32, ADD, rd, rd, immediate) : 0;
    case 2:
        return format_i(OPCODE_OP_IMM, ADD, rd, 0, immediate);
    case 3:
        return expand_upper(bits);
    case 4:
        return expand_arithmetic(bits);
    case 5:
        return expand_jump(bits, 0);
    default:
        return expand_branch(bits);
    }
}

// c.mv, c.add, c.jr, c.jalr and c.ebreak.
static uint32_t expand_registers(uint32_t bits)
{
    unsigned first = cpu_field(bits, 11, 7), second = cpu_field(bits, 6, 2);
    bool is_longer = cpu_field(bits, 12, 12);
    if (second)
        return format_i(OPCODE_OP, ADD, first, is_longer ? first : 0, second);
    if (first)
        return format_i(OPCODE_JALR, 0, is_longer ? CPU_RA : 0, first, 0);
    return is_longer ? EBREAK : 0;
}

uint32_t cpu_expand(uint32_t bits, unsigned xlen)
{
    unsigned quadrant = bits & 3, rd = cpu_field(bits, 11, 7);
    if (quadrant == 1)
        return expand_quadrant_1(bits, xlen);
    switch (cpu_field(bits, 15, 13)) {
    case 0:
        return quadrant == 0 ? expand_stack_address(bits)
                             : format_i(OPCODE_OP_IMM, SHIFT_LEFT, rd, rd, six_bits(bits));
    case 4:
        return quadrant == 0 ? 0 : expand_registers(bits);
    default:
        return expand_transfer(bits, xlen);
    }
}
