// From an instruction's bits to its ops.
#include "machine/cpu/op.h"

static int32_t immediate_of(uint32_t bits)
{
    switch (bits & OPCODE_MASK) {
    case OPCODE_STORE:
    case OPCODE_STORE_FP:
        return cpu_extend(cpu_field(bits, 31, 25) << 5 | cpu_field(bits, 11, 7), 12);
    case OPCODE_BRANCH:
        return cpu_extend(cpu_field(bits, 31, 31) << 12 | cpu_field(bits, 7, 7) << 11 |
                              cpu_field(bits, 30, 25) << 5 | cpu_field(bits, 11, 8) << 1,
                          13);
    case OPCODE_JAL:
        return cpu_extend(cpu_field(bits, 31, 31) << 20 | cpu_field(bits, 19, 12) << 12 |
                              cpu_field(bits, 20, 20) << 11 | cpu_field(bits, 30, 21) << 1,
                          21);
    case OPCODE_LUI:
    case OPCODE_AUIPC:
        return (int32_t)(cpu_field(bits, 31, 12) << 12);
    case OPCODE_AMO:
        return 0;
    default:
        return cpu_extend(cpu_field(bits, 31, 20), 12);
    }
}

static cpu_handler *handler_of(const struct cpu *cpu, uint32_t bits)
{
    switch (bits & OPCODE_MASK) {
    case OPCODE_OP:
    case OPCODE_OP_32:
    case OPCODE_OP_IMM:
    case OPCODE_OP_IMM_32:
    case OPCODE_LUI:
    case OPCODE_AUIPC:
        return cpu_integer_handler(cpu, bits);
    case OPCODE_LOAD:
    case OPCODE_STORE:
    case OPCODE_AMO:
        return cpu_memory_handler(cpu, bits);
    case OPCODE_BRANCH:
    case OPCODE_JAL:
    case OPCODE_JALR:
        return cpu_jump_handler(cpu, bits);
    case OPCODE_MISC_MEM:
    case OPCODE_SYSTEM:
        return cpu_system_handler(bits);
    default:
        return cpu_float_handler(bits);
    }
}

unsigned cpu_decode(const struct cpu *cpu, uint32_t bits, uint64_t physical, struct cpu_op *ops,
                    bool *falls_through)
{
    unsigned length = cpu_instruction_length(bits), count = 0;
    uint32_t full = length == 4 ? bits : cpu_expand(bits, cpu->options.xlen);
    unsigned opcode = full & OPCODE_MASK, rd = cpu_field(full, 11, 7);
    cpu_handler *handler = handler_of(cpu, full);
    const struct cpu_op op = {
        .run = handler ? handler : cpu_op_illegal,
        .bits = bits,
        .immediate = immediate_of(full),
        .refund = CPU_UNLINKED,
        .rd = rd ? rd : CPU_REGISTERS,
        .rs1 = cpu_field(full, 19, 15),
        .rs2 = cpu_field(full, 24, 20),
        .funct3 = cpu_field(full, 14, 12),
        .offset = frame_offset(physical),
        .length = length,
    };
    const struct cpu_breakpoint *breakpoint = cpu_find_breakpoint(cpu, physical);
    if (breakpoint) {
        ops[count] = op;
        ops[count].breakpoint = breakpoint;
        ops[count++].run = cpu_op_breakpoint;
    }
    bool jumps = opcode == OPCODE_JAL || opcode == OPCODE_JALR;
    if (handler && (jumps || opcode == OPCODE_BRANCH) && cpu->coverage.decide) {
        ops[count] = op;
        ops[count++].run = cpu_op_decide;
    }
    ops[count] = op;
    ops[count++].instruction = handler ? full : 0;
    *falls_through = handler && (rd == CPU_RA || !jumps);
    return count;
}
