// Integer arithmetic: I, M, Zba, Zbb and Zbs. RV32 keeps its registers sign-extended, so most of
// its instructions are RV64's word instructions.
#include "machine/cpu/op.h"

// Defines a handler that computes `result` from the operands `a` and `b`.
#define COMPUTE(name, second, result)                                                              \
    static void name(OP_PARAMETERS)                                                                \
    {                                                                                              \
        __attribute__((unused)) uint64_t a = x[op->rs1], b = (second);                             \
        x[op->rd] = (result);                                                                      \
        OP_NEXT;                                                                                   \
    }
#define REGISTERS(name, result) COMPUTE(name, x[op->rs2], result)
#define IMMEDIATE(name, result) COMPUTE(name, (int64_t)op->immediate, result)
#define BOTH(name, immediate_name, result) REGISTERS(name, result) IMMEDIATE(immediate_name, result)

static uint64_t word(uint64_t value)
{
    return (uint64_t)(int32_t)value;
}

static uint64_t low(uint64_t value)
{
    return (uint32_t)value;
}

static uint64_t bit(uint64_t index)
{
    return UINT64_C(1) << index;
}

static uint64_t quotient(uint64_t a, uint64_t b)
{
    return b == 0 ? UINT64_MAX : b == UINT64_MAX ? -a : (uint64_t)((int64_t)a / (int64_t)b);
}

static uint64_t rest(uint64_t a, uint64_t b)
{
    return b == 0 ? a : b == UINT64_MAX ? 0 : (uint64_t)((int64_t)a % (int64_t)b);
}

static uint64_t fill_bytes(uint64_t value)
{
    uint64_t result = 0;
    for (uint64_t byte = 0xff; byte; byte <<= 8)
        result |= value & byte ? byte : 0;
    return result;
}

// clang-format off
IMMEDIATE(lui, b)
IMMEDIATE(auipc, cpu_signed(cpu, cpu->page + op->offset + b))
BOTH(add, addi, a + b)
BOTH(addw, addiw, word(a + b))
REGISTERS(sub, a - b)
REGISTERS(subw, word(a - b))
BOTH(slt, slti, (int64_t)a < (int64_t)b)
BOTH(sltu, sltiu, a < b)
BOTH(and, andi, a & b)
BOTH(or, ori, a | b)
BOTH(xor, xori, a ^ b)
BOTH(sll, slli, a << b % 64)
BOTH(srl, srli, a >> b % 64)
BOTH(sra, srai, (int64_t)a >> b % 64)
BOTH(sllw, slliw, word(a << b % 32))
BOTH(srlw, srliw, word(low(a) >> b % 32))
BOTH(sraw, sraiw, (int32_t)a >> b % 32)

REGISTERS(mul, a * b)
REGISTERS(mulw, word(a * b))
REGISTERS(mulh, (__int128)(int64_t)a * (int64_t)b >> 64)
REGISTERS(mulhsu, (__int128)(int64_t)a * b >> 64)
REGISTERS(mulhu, (__uint128_t)a * b >> 64)
REGISTERS(mulh_32, word(a * b >> 32))
REGISTERS(mulhsu_32, word(a * low(b) >> 32))
REGISTERS(mulhu_32, word(low(a) * low(b) >> 32))
REGISTERS(divide, quotient(a, b))
REGISTERS(divu, b ? a / b : UINT64_MAX)
REGISTERS(rem, rest(a, b))
REGISTERS(remu, b ? a % b : a)
REGISTERS(divw, word(quotient(word(a), word(b))))
REGISTERS(divuw, low(b) ? word(low(a) / low(b)) : UINT64_MAX)
REGISTERS(remw, rest(word(a), word(b)))
REGISTERS(remuw, word(low(b) ? low(a) % low(b) : a))

// For sh1add, sh2add and sh3add, half of funct3 is the shift. It is 0 for add.uw.
REGISTERS(shadd, (a << op->funct3 / 2) + b)
REGISTERS(shadd_32, word((a << op->funct3 / 2) + b))
REGISTERS(shadd_uw, (low(a) << op->funct3 / 2) + b)
IMMEDIATE(slli_uw, low(a) << b % 64)

REGISTERS(andn, a & ~b)
REGISTERS(orn, a | ~b)
REGISTERS(xnor, ~(a ^ b))
REGISTERS(min, (int64_t)a < (int64_t)b ? a : b)
REGISTERS(max, (int64_t)a < (int64_t)b ? b : a)
REGISTERS(minu, a < b ? a : b)
REGISTERS(maxu, a < b ? b : a)
REGISTERS(rol, __builtin_rotateleft64(a, b))
REGISTERS(rolw, word(__builtin_rotateleft32(a, b)))
BOTH(ror, rori, __builtin_rotateright64(a, b))
BOTH(rorw, roriw, word(__builtin_rotateright32(a, b)))
IMMEDIATE(clz, a ? __builtin_clzll(a) : 64)
IMMEDIATE(ctz, a ? __builtin_ctzll(a) : 64)
IMMEDIATE(cpop, __builtin_popcountll(a))
IMMEDIATE(clzw, low(a) ? __builtin_clz(a) : 32)
IMMEDIATE(ctzw, low(a) ? __builtin_ctz(a) : 32)
IMMEDIATE(cpopw, __builtin_popcount(a))
IMMEDIATE(sext_b, cpu_extend(a, 8))
IMMEDIATE(sext_h, cpu_extend(a, 16))
IMMEDIATE(zext_h, (uint16_t)a)
IMMEDIATE(orc_b, cpu_signed(cpu, fill_bytes(a)))
IMMEDIATE(rev8, __builtin_bswap64(a))
IMMEDIATE(rev8_32, word(__builtin_bswap32(a)))

BOTH(bclr, bclri, a & ~bit(b % 64))
BOTH(bset, bseti, a | bit(b % 64))
BOTH(binv, binvi, a ^ bit(b % 64))
BOTH(bext, bexti, a >> b % 64 & 1)
BOTH(bclr_32, bclri_32, word(a & ~bit(b % 32)))
BOTH(bset_32, bseti_32, word(a | bit(b % 32)))
BOTH(binv_32, binvi_32, word(a ^ bit(b % 32)))
BOTH(bext_32, bexti_32, a >> b % 32 & 1)

// Each gives a mask and the bits under it. A shift by 32 or more has a pattern of its own, as RV32
// lacks it.
#define UPPER(opcode) OPCODE_MASK, OPCODE_##opcode
#define FUNCT3(opcode, funct3) 0x707f, (funct3) << 12 | OPCODE_##opcode
#define FUNCT7(opcode, funct3, funct7) 0xfe00707f, (funct7) << 25 | (funct3) << 12 | OPCODE_##opcode
#define FUNCT12(opcode, funct3, funct12) 0xfff0707f, (funct12) << 20 | (funct3) << 12 | OPCODE_##opcode
#define SHIFT(funct3, funct7, rv64, rv32) \
    {FUNCT7(OP_IMM, funct3, funct7), rv64, rv32}, {FUNCT7(OP_IMM, funct3, (funct7) + 1), rv64, NULL}

static const struct pattern {
    uint32_t mask, bits;
    cpu_handler *rv64, *rv32;
} patterns[] = {
    {FUNCT3(OP_IMM, 0), addi, addiw},
    {FUNCT7(OP, 0, 0x00), add, addw},
    {UPPER(LUI), lui, lui},
    {UPPER(AUIPC), auipc, auipc},
    {FUNCT3(OP_IMM, 2), slti, slti},
    {FUNCT3(OP_IMM, 3), sltiu, sltiu},
    {FUNCT3(OP_IMM, 4), xori, xori},
    {FUNCT3(OP_IMM, 6), ori, ori},
    {FUNCT3(OP_IMM, 7), andi, andi},
    SHIFT(1, 0x00, slli, slliw),
    SHIFT(5, 0x00, srli, srliw),
    SHIFT(5, 0x20, srai, sraiw),
    {FUNCT7(OP, 0, 0x20), sub, subw},
    {FUNCT7(OP, 1, 0x00), sll, sllw},
    {FUNCT7(OP, 2, 0x00), slt, slt},
    {FUNCT7(OP, 3, 0x00), sltu, sltu},
    {FUNCT7(OP, 4, 0x00), xor, xor},
    {FUNCT7(OP, 5, 0x00), srl, srlw},
    {FUNCT7(OP, 5, 0x20), sra, sraw},
    {FUNCT7(OP, 6, 0x00), or, or},
    {FUNCT7(OP, 7, 0x00), and, and},
    {FUNCT3(OP_IMM_32, 0), addiw, NULL},
    {FUNCT7(OP_IMM_32, 1, 0x00), slliw, NULL},
    {FUNCT7(OP_IMM_32, 5, 0x00), srliw, NULL},
    {FUNCT7(OP_IMM_32, 5, 0x20), sraiw, NULL},
    {FUNCT7(OP_32, 0, 0x00), addw, NULL},
    {FUNCT7(OP_32, 0, 0x20), subw, NULL},
    {FUNCT7(OP_32, 1, 0x00), sllw, NULL},
    {FUNCT7(OP_32, 5, 0x00), srlw, NULL},
    {FUNCT7(OP_32, 5, 0x20), sraw, NULL},

    {FUNCT7(OP, 0, 0x01), mul, mulw},
    {FUNCT7(OP, 1, 0x01), mulh, mulh_32},
    {FUNCT7(OP, 2, 0x01), mulhsu, mulhsu_32},
    {FUNCT7(OP, 3, 0x01), mulhu, mulhu_32},
    {FUNCT7(OP, 4, 0x01), divide, divw},
    {FUNCT7(OP, 5, 0x01), divu, divuw},
    {FUNCT7(OP, 6, 0x01), rem, remw},
    {FUNCT7(OP, 7, 0x01), remu, remuw},
    {FUNCT7(OP_32, 0, 0x01), mulw, NULL},
    {FUNCT7(OP_32, 4, 0x01), divw, NULL},
    {FUNCT7(OP_32, 5, 0x01), divuw, NULL},
    {FUNCT7(OP_32, 6, 0x01), remw, NULL},
    {FUNCT7(OP_32, 7, 0x01), remuw, NULL},

    {FUNCT7(OP, 2, 0x10), shadd, shadd_32},
    {FUNCT7(OP, 4, 0x10), shadd, shadd_32},
    {FUNCT7(OP, 6, 0x10), shadd, shadd_32},
    {FUNCT7(OP_32, 0, 0x04), shadd_uw, NULL},
    {FUNCT7(OP_32, 2, 0x10), shadd_uw, NULL},
    {FUNCT7(OP_32, 4, 0x10), shadd_uw, NULL},
    {FUNCT7(OP_32, 6, 0x10), shadd_uw, NULL},
    {FUNCT7(OP_IMM_32, 1, 0x04), slli_uw, NULL},
    {FUNCT7(OP_IMM_32, 1, 0x05), slli_uw, NULL},

    {FUNCT7(OP, 7, 0x20), andn, andn},
    {FUNCT7(OP, 6, 0x20), orn, orn},
    {FUNCT7(OP, 4, 0x20), xnor, xnor},
    {FUNCT7(OP, 4, 0x05), min, min},
    {FUNCT7(OP, 5, 0x05), minu, minu},
    {FUNCT7(OP, 6, 0x05), max, max},
    {FUNCT7(OP, 7, 0x05), maxu, maxu},
    {FUNCT7(OP, 1, 0x30), rol, rolw},
    {FUNCT7(OP, 5, 0x30), ror, rorw},
    SHIFT(5, 0x30, rori, roriw),
    {FUNCT7(OP_32, 1, 0x30), rolw, NULL},
    {FUNCT7(OP_32, 5, 0x30), rorw, NULL},
    {FUNCT7(OP_IMM_32, 5, 0x30), roriw, NULL},
    {FUNCT12(OP_IMM, 1, 0x600), clz, clzw},
    {FUNCT12(OP_IMM, 1, 0x601), ctz, ctzw},
    {FUNCT12(OP_IMM, 1, 0x602), cpop, cpopw},
    {FUNCT12(OP_IMM, 1, 0x604), sext_b, sext_b},
    {FUNCT12(OP_IMM, 1, 0x605), sext_h, sext_h},
    {FUNCT12(OP_IMM, 5, 0x287), orc_b, orc_b},
    {FUNCT12(OP_IMM, 5, 0x6b8), rev8, NULL},
    {FUNCT12(OP_IMM, 5, 0x698), NULL, rev8_32},
    {FUNCT12(OP_32, 4, 0x080), zext_h, NULL},
    {FUNCT12(OP, 4, 0x080), NULL, zext_h},
    {FUNCT12(OP_IMM_32, 1, 0x600), clzw, NULL},
    {FUNCT12(OP_IMM_32, 1, 0x601), ctzw, NULL},
    {FUNCT12(OP_IMM_32, 1, 0x602), cpopw, NULL},

    {FUNCT7(OP, 1, 0x24), bclr, bclr_32},
    {FUNCT7(OP, 1, 0x14), bset, bset_32},
    {FUNCT7(OP, 1, 0x34), binv, binv_32},
    {FUNCT7(OP, 5, 0x24), bext, bext_32},
    SHIFT(1, 0x24, bclri, bclri_32),
    SHIFT(1, 0x14, bseti, bseti_32),
    SHIFT(1, 0x34, binvi, binvi_32),
    SHIFT(5, 0x24, bexti, bexti_32),
};
// clang-format on

cpu_handler *cpu_integer_handler(const struct cpu *cpu, uint32_t bits)
{
    for (const struct pattern *pattern = patterns; pattern < patterns + COUNT_OF(patterns);
         pattern++)
        if ((bits & pattern->mask) == pattern->bits)
            return cpu->options.xlen == 64 ? pattern->rv64 : pattern->rv32;
    return NULL;
}
