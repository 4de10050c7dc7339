// Just enough of an assembler for tests to write guest code.
#pragma once

#include <stdint.h>

enum {
    ZERO = 0,
    RA = 1,
    SP = 2,
    T0 = 5,
    T1 = 6,
    T2 = 7,
    A0 = 10,
    A1 = 11,
    A2 = 12,
    A3 = 13,
};

enum {
    CSR_FFLAGS = 0x001,
    CSR_SSTATUS = 0x100,
    CSR_SATP = 0x180,
    CSR_MSTATUS = 0x300,
    CSR_MEDELEG = 0x302,
    CSR_MIE = 0x304,
    CSR_MEPC = 0x341,
    CSR_PMPCFG0 = 0x3a0,
    CSR_PMPADDR0 = 0x3b0,
    CSR_MINSTRET = 0xb02,
    CSR_TIME = 0xc01,
};

enum {
    NOP = 0x00000013,
    ECALL = 0x00000073,
    EBREAK = 0x00100073,
    SRET = 0x10200073,
    MRET = 0x30200073,
    WFI = 0x10500073,
    FENCE = 0x0ff0000f,
    FENCE_I = 0x0000100f,
    RET = 0x00008067,
};

// With funct7 << 5 | rs2 as the immediate, this is the R format too.
static inline uint32_t type_i(unsigned opcode, unsigned funct3, unsigned rd, unsigned rs1,
                              int32_t immediate)
{
    return (uint32_t)immediate << 20 | rs1 << 15 | funct3 << 12 | rd << 7 | opcode;
}

static inline uint32_t type_s(unsigned opcode, unsigned funct3, unsigned rs1, unsigned rs2,
                              int32_t offset)
{
    return type_i(opcode, funct3, offset & 31, rs1, (offset & ~31) | (int32_t)rs2);
}

static inline uint32_t branch(unsigned funct3, unsigned rs1, unsigned rs2, int32_t offset)
{
    return type_s(0x63, funct3, rs1, rs2,
                  (offset & 0x7fe) | (offset >> 11 & 1) | (offset >> 1 & 0x800));
}

static inline uint32_t jal(unsigned rd, int32_t offset)
{
    uint32_t bits = (uint32_t)offset;
    return (bits & 0x100000) << 11 | (bits & 0x7fe) << 20 | (bits & 0x800) << 9 | (bits & 0xff000) |
           rd << 7 | 0x6f;
}

#define ADDI(rd, rs1, immediate) type_i(0x13, 0, rd, rs1, immediate)
#define ANDI(rd, rs1, immediate) type_i(0x13, 7, rd, rs1, immediate)
#define AUIPC(rd, pages) ((uint32_t)(pages) << 12 | (rd) << 7 | 0x17)
#define JALR(rd, rs1, offset) type_i(0x67, 0, rd, rs1, offset)
#define BNE(rs1, rs2, offset) branch(1, rs1, rs2, offset)
#define LW(rd, offset, base) type_i(0x03, 2, rd, base, offset)
#define LD(rd, offset, base) type_i(0x03, 3, rd, base, offset)
#define SB(rs2, offset, base) type_s(0x23, 0, base, rs2, offset)
#define SW(rs2, offset, base) type_s(0x23, 2, base, rs2, offset)
#define SD(rs2, offset, base) type_s(0x23, 3, base, rs2, offset)
#define AMOADD_D(rd, rs2, base) type_i(0x2f, 3, rd, base, rs2)
#define LR_D(rd, base) type_i(0x2f, 3, rd, base, 2 << 7)
#define SC_D(rd, rs2, base) type_i(0x2f, 3, rd, base, 3 << 7 | (rs2))
#define CSRRW(rd, csr, rs1) type_i(0x73, 1, rd, rs1, csr)
#define CSRRS(rd, csr, rs1) type_i(0x73, 2, rd, rs1, csr)
#define CSRR(rd, csr) CSRRS(rd, csr, ZERO)
#define CSRW(csr, rs1) CSRRW(ZERO, csr, rs1)
#define SFENCE_VMA(rs1, rs2) type_i(0x73, 0, ZERO, rs1, 0x120 | (rs2))
