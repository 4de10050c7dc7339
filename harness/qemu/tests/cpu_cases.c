// Cases of unprivileged instructions. Fields are drawn without regard to what is legal, so that the
// two decoders are compared too.
#include "qemu/tests/cpu_cases.h"

#include "base/memory.h"
#include "machine/cpu/tests/assemble.h"

static uint64_t integer_value(struct case_maker *maker)
{
    uint64_t bits = random_next(&maker->random), one = UINT64_C(1) << case_below(maker, 64);
    uint64_t edge = CASE_PICK(maker, 0, one, -one, INT32_MAX, INT32_MIN, UINT32_MAX, INT64_MIN);
    return CASE_PICK(maker, bits, bits & (one - 1), bits | -one, edge, edge - 1, edge + 1);
}

// Exponents crowd at the ends of the range, around 1 and around the limits of the integers, and
// fractions have long runs, which is where rounding is hard.
static uint64_t float_value(struct case_maker *maker, unsigned width)
{
    unsigned fraction_bits = width == 32 ? 23 : 52, top = width == 32 ? 0xff : 0x7ff;
    unsigned near = case_below(maker, 3), bias = top / 2;
    uint64_t exponent =
        CASE_PICK(maker, 0, top, near, top - near, bias - 1 + near, bias - 1 + near,
                  bias / 2 + near, bias + 30 + near, bias + 62 + near, bias + case_below(maker, 64),
                  bias - 125 - case_below(maker, 27), bias + 126 + near, case_below(maker, top));
    uint64_t fraction = CASE_PICK(maker, 0, UINT64_MAX, integer_value(maker), integer_value(maker));
    uint64_t value = (uint64_t)case_below(maker, 2) << (width - 1) |
                     (exponent & top) << fraction_bits |
                     (fraction & ((UINT64_C(1) << fraction_bits) - 1));
    return width == 32 ? value | UINT64_C(0xffffffff00000000) : value;
}

// These start as pointers into the data.
static unsigned base_register(struct case_maker *maker)
{
    return CASE_PICK(maker, SP, 8, 9);
}

static uint32_t random_fields(struct case_maker *maker, unsigned opcode)
{
    return (uint32_t)random_next(&maker->random) << 7 | opcode;
}

static uint32_t arithmetic(struct case_maker *maker)
{
    uint32_t bits = random_fields(maker, CASE_PICK(maker, 0x13, 0x13, 0x33, 0x33, 0x1b, 0x3b));
    uint32_t funct7 = CASE_PICK(maker, 0, 0, 1, 1, 4, 5, 0x10, 0x14, 0x20, 0x21, 0x24, 0x30, 0x34,
                                bits >> 25, bits >> 25 & 0x35);
    uint32_t funct12 = CASE_PICK(maker, 0x600 + case_below(maker, 8), 0x600 + case_below(maker, 3),
                                 0x287, 0x698, 0x6b8, 0x080);
    if (random_one_in(&maker->random, 6))
        return (bits & 0xfffff) | funct12 << 20;
    return (bits & 0x1ffffff) | funct7 << 25;
}

static uint32_t transfer(struct case_maker *maker, unsigned load, unsigned store)
{
    unsigned funct3 = CASE_PICK(maker, 2, 3, case_below(maker, 8)), data = case_below(maker, 32);
    int32_t offset = CASE_PICK(maker, case_below(maker, 64) - 32, case_below(maker, 4096) - 2048);
    return case_below(maker, 2) ? type_i(load, funct3, data, base_register(maker), offset)
                                : type_s(store, funct3, base_register(maker), data, offset);
}

static uint32_t atomic(struct case_maker *maker)
{
    unsigned function = CASE_PICK(maker, 1, 2, 3, 4 * case_below(maker, 8),
                                  4 * case_below(maker, 8), case_below(maker, 32));
    unsigned rs2 = function == 2 && case_below(maker, 8) ? 0 : case_below(maker, 32);
    return type_i(0x2f, CASE_PICK(maker, 2, 2, 3, 3, case_below(maker, 8)), case_below(maker, 32),
                  CASE_PICK(maker, SP, SP, 8, 9), function << 7 | case_below(maker, 4) << 5 | rs2);
}

static uint32_t jump(struct case_maker *maker)
{
    int32_t offset = 4 * (int32_t)case_below(maker, 8) - 8;
    if (random_one_in(&maker->random, 4))
        return random_fields(maker, CASE_PICK(maker, 0x63, 0x63, 0x6f, 0x67));
    if (random_one_in(&maker->random, 3))
        return case_below(maker, 2)
                   ? jal(case_below(maker, 32), offset)
                   : JALR(case_below(maker, 32), RA, offset + case_below(maker, 2));
    return branch(case_below(maker, 8), case_below(maker, 32), case_below(maker, 32), offset);
}

static uint32_t compressed(struct case_maker *maker)
{
    return case_below(maker, 1 << 14) << 2 | case_below(maker, 3);
}

static uint32_t integer_instruction(struct case_maker *maker)
{
    switch (case_below(maker, 16)) {
    case 0:
    case 1:
        return transfer(maker, 0x03, 0x23);
    case 2:
    case 3:
        return atomic(maker);
    case 4:
        return jump(maker);
    case 5:
    case 6:
    case 7:
        return compressed(maker) << 16 | compressed(maker);
    case 8:
        return random_fields(maker, CASE_PICK(maker, 0x37, 0x17, case_below(maker, 28) << 2 | 3));
    default:
        return arithmetic(maker);
    }
}

// The first 16 registers start as singles and the rest as doubles.
static unsigned float_register(struct case_maker *maker, bool is_double)
{
    return random_one_in(&maker->random, 30) ? case_below(maker, 32)
                                             : 16 * is_double + case_below(maker, 16);
}

// Reading and clearing the flags shows those of each instruction by themselves.
static uint32_t float_instruction(struct case_maker *maker, unsigned index)
{
    if (index % 2)
        return CSRRW(16 + index, CSR_FFLAGS, ZERO);
    if (random_one_in(&maker->random, 16))
        return transfer(maker, 0x07, 0x27);
    unsigned is_double = case_below(maker, 2);
    unsigned format = random_one_in(&maker->random, 50) ? case_below(maker, 4) : is_double;
    unsigned funct3 = CASE_PICK(maker, 0, 1, 2, 3, 4, 7, 7, case_below(maker, 8));
    unsigned rs1 = float_register(maker, is_double), rs2 = float_register(maker, is_double);
    unsigned rd = float_register(maker, is_double), opcode = 0x53;
    unsigned function = CASE_PICK(maker, 0, 1, 2, 3, 4, 5, 8, 11, 20, 24, 24, 26, 26, 28, 30,
                                  case_below(maker, 32));
    if (random_one_in(&maker->random, 4)) {
        opcode = 0x43 + 4 * case_below(maker, 4);
        function = float_register(maker, is_double);
    } else if (case_below(maker, 16)) {
        rs1 ^= function == 8 ? 16 : 0;
        rs2 = function == 8                      ? !is_double
              : function == 24 || function == 26 ? case_below(maker, 4)
              : function == 11 || function >= 28 ? 0
                                                 : rs2;
        funct3 = function == 4 || function == 5 || function == 20 || function >= 28
                     ? case_below(maker, 3)
                     : funct3;
    }
    return type_i(opcode, funct3, rd, rs1, function << 7 | format << 5 | rs2);
}

// Departure: QEMU's sc succeeds if the value is still the same, and ours if no other hart wrote. So
// nothing comes between an lr and its sc.
static void pair_reservations(struct case_maker *maker, uint32_t *code, size_t count)
{
    for (size_t i = 0; i + 1 < count; i++)
        if ((code[i] & 0xf800007f) == 0x1000002f)
            code[i + 1] = type_i(0x2f, code[i] >> 12 & 7, case_below(maker, 32),
                                 base_register(maker), 3 << 7 | case_below(maker, 32));
}

static void make_unprivileged(struct case_maker *maker, enum case_kind kind,
                              struct guest_case *made)
{
    for (unsigned i = 0; i < COUNT_OF(made->code); i++)
        made->code[i] =
            kind == KIND_FLOAT ? float_instruction(maker, i) : integer_instruction(maker);
    pair_reservations(maker, made->code, COUNT_OF(made->code));
    made->x[RA] = GUEST_ENTRY + CODE_BYTES / 2;
    made->x[SP] = GUEST_WINDOW + 8 * case_below(maker, 8);
    made->x[8] = GUEST_WINDOW + 4 * case_below(maker, 16);
    made->x[9] = GUEST_WINDOW + case_below(maker, DATA_BYTES);
    made->fcsr = case_below(maker, 16) ? case_below(maker, 5 << 5) : case_below(maker, 8 << 5);
    // Departure: QEMU leaves FS clean when an instruction changes only the flags. So FS is never
    // clean here, and the cases of CSRs show when it becomes dirty.
    made->mstatus = (case_below(maker, 32) ? CPU_STATUS_FS : 0) | case_below(maker, 2)
                                                                      << CPU_STATUS_MPP_SHIFT;
}

void case_make(struct case_maker *maker, enum case_kind kind, struct guest_case *made)
{
    *made = (struct guest_case){.entry = GUEST_ENTRY, .stvec = GUEST_VECTOR};
    for (unsigned i = 0; i < CPU_REGISTERS; i++) {
        made->x[i] = i ? integer_value(maker) : 0;
        made->f[i] =
            kind == KIND_FLOAT ? float_value(maker, i < 16 ? 32 : 64) : random_next(&maker->random);
    }
    for (size_t i = 0; i < COUNT_OF(made->data); i++)
        made->data[i] = integer_value(maker);
    if (kind == KIND_MEMORY)
        case_make_memory(maker, made);
    else if (kind == KIND_SYSTEM)
        case_make_system(maker, made);
    else
        make_unprivileged(maker, kind, made);
}
