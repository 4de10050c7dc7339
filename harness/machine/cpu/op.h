// Decoded instructions. Each becomes an op, whose handler does its work and then jumps straight to
// the handler of the next. A block is a row of ops that goes on past branches and calls, within
// one frame, and may be entered at any of them.
//
// Handlers keep neither pc nor any count up to date. Entering a block takes all the rest of it from
// the budget, and leaving early gives back what was not run. Whatever needs the exact state calls
// cpu_sync. A handler that returns, to the run loop, leaves the state exact.
//
// An op that runs often gets a handler of its own, which compiler/stretch.h describes.
#pragma once

#include "machine/cpu/state.h"

// They stay in the host's registers. `x` is the hart's, and `view` is for loads and stores.
#define OP_PARAMETERS                                                                              \
    struct cpu *cpu, struct cpu_op *op, uint64_t *x, int64_t budget, struct cpu_view *view

#define OP_GO(handler, next) __attribute__((musttail)) return (handler)(cpu, next, x, budget, view)
#define OP_NEXT OP_GO(op[1].run, op + 1)
#define OP_LIKELY(condition) __builtin_expect(!!(condition), 1)

typedef void cpu_handler(OP_PARAMETERS);

enum {
    CPU_BLOCK_LIMIT = 64,        // instructions
    CPU_OPS_PER_INSTRUCTION = 3, // a breakpoint and a report of a decision may go before it
    CPU_SLICE_LIMIT = 1 << 30,   // the most budget that handlers are given at once
    CPU_UNLINKED = -2 * CPU_SLICE_LIMIT,
};

// The hash of an edge is the upper part of a product.
#define CPU_EDGE_FACTOR UINT64_C(0x9e3779b97f4a7c15)
enum {
    CPU_EDGE_SHIFT = 40,
    CPU_EDGE_TARGET_SHIFT = 20, // for the offset to which a jalr goes
};

struct cpu_op {
    cpu_handler *run;       // `interpret`, a handler that counts `runs`, or compiled code
    cpu_handler *interpret; // does the work of this op alone
    union {
        uint32_t bits;       // the instruction as it is in memory
        struct cpu_op *link; // where a jump within the frame lands, once `refund` is set;
                             // for jalr, only a guess
        const struct cpu_breakpoint *breakpoint;
    };
    int32_t immediate;
    int32_t refund; // to the budget, for following `link`; CPU_UNLINKED overdraws any budget
    uint8_t rd, rs1, rs2, funct3;
    uint16_t offset; // in the frame
    uint8_t length;
    uint8_t left;         // the instructions from this one to the end of the block
    uint32_t instruction; // in its 32-bit form; 0 if it is illegal, or the op is no instruction
    uint32_t runs;
};

enum cpu_opcode {
    OPCODE_LOAD = 0x03,
    OPCODE_LOAD_FP = 0x07,
    OPCODE_MISC_MEM = 0x0f,
    OPCODE_OP_IMM = 0x13,
    OPCODE_AUIPC = 0x17,
    OPCODE_OP_IMM_32 = 0x1b,
    OPCODE_STORE = 0x23,
    OPCODE_STORE_FP = 0x27,
    OPCODE_AMO = 0x2f,
    OPCODE_OP = 0x33,
    OPCODE_LUI = 0x37,
    OPCODE_OP_32 = 0x3b,
    OPCODE_MADD = 0x43,
    OPCODE_MSUB = 0x47,
    OPCODE_NMSUB = 0x4b,
    OPCODE_NMADD = 0x4f,
    OPCODE_OP_FP = 0x53,
    OPCODE_BRANCH = 0x63,
    OPCODE_JALR = 0x67,
    OPCODE_JAL = 0x6f,
    OPCODE_SYSTEM = 0x73,
    OPCODE_MASK = 0x7f,
};

// Values and fields of funct3.
enum {
    FUNCT3_WORD = 2, // for loads, stores and atomics
    FUNCT3_DOUBLEWORD = 3,
    FUNCT3_UNSIGNED = 4,

    FUNCT3_FENCE = 0,
    FUNCT3_FENCE_I = 1,

    CSR_WRITE = 1,
    CSR_SET = 2,
    CSR_CLEAR = 3,
    CSR_ACTION = 3,
    CSR_IMMEDIATE = 4,
};

enum cpu_atomic {
    AMO_ADD = 0x00,
    AMO_SWAP = 0x01,
    LOAD_RESERVED = 0x02,
    STORE_CONDITIONAL = 0x03,
    AMO_XOR = 0x04,
    AMO_OR = 0x08,
    AMO_AND = 0x0c,
    AMO_MIN = 0x10,
    AMO_MAX = 0x14,
    AMO_MINU = 0x18,
    AMO_MAXU = 0x1c,
};

static inline unsigned cpu_opcode_of(const struct cpu_op *op)
{
    return op->instruction & OPCODE_MASK;
}

static inline enum cpu_atomic cpu_atomic_of(uint32_t bits)
{
    return cpu_field(bits, 31, 27);
}

static inline unsigned cpu_access_bytes(const struct cpu_op *op)
{
    return 1U << (op->funct3 & ~FUNCT3_UNSIGNED);
}

static inline bool cpu_writes_csr(const struct cpu_op *op)
{
    return (op->funct3 & CSR_ACTION) == CSR_WRITE || op->rs1 != 0;
}

// What the op's block was charged for the instructions after it.
static inline int cpu_unused_part(const struct cpu_op *op)
{
    return op->left - (op->length != 0);
}

// Counts the instructions that have run since the last call.
static inline void cpu_account(struct cpu *cpu, int64_t remaining)
{
    struct cpu_hart *hart = cpu->hart;
    uint64_t count = (uint64_t)(cpu->remaining - remaining);
    cpu->remaining = remaining;
    hart->executed += count;
    hart->mcycle += hart->mcountinhibit & CPU_COUNTER_CYCLE ? 0 : count;
    hart->minstret += hart->mcountinhibit & CPU_COUNTER_INSTRET ? 0 : count;
    hart->past_breakpoint &= count == 0;
    hart->x[CPU_REGISTERS] = 0; // only the interpreter writes there, and that must not show
    cpu->time += cpu->time_held ? 0 : count;
}

// Makes the state exact, as it is just before the op.
static inline void cpu_sync(struct cpu *cpu, const struct cpu_op *op, int64_t budget)
{
    cpu->hart->pc = cpu_unsigned(cpu, cpu->page + op->offset);
    cpu->next_pc = cpu->hart->pc + op->length;
    cpu->window.length = 0;
    cpu_account(cpu, budget + op->left);
}

// Makes the state exact after an instruction that had this outcome. In run.c.
void cpu_finish(struct cpu *cpu, enum cpu_outcome outcome);

// Defines a handler from a function that takes the CPU and the op, and returns an outcome. The
// function finds the state exact, and may trap and call the owner.
#define OP_CAREFUL(name, function)                                                                 \
    __attribute__((noinline)) static void name(OP_PARAMETERS)                                      \
    {                                                                                              \
        cpu_sync(cpu, op, budget);                                                                 \
        enum cpu_outcome outcome = function(cpu, op);                                              \
        if (OP_LIKELY(outcome == CPU_DONE && !cpu->disturbed))                                     \
            OP_NEXT;                                                                               \
        cpu_finish(cpu, outcome);                                                                  \
    }

static inline enum cpu_outcome cpu_illegal(struct cpu *cpu, const struct cpu_op *op)
{
    return cpu_raise(cpu, CPU_ILLEGAL_INSTRUCTION, op->bits, MMU_OK);
}

// Each op_*.c gives the handler for an instruction of its major opcodes, or NULL if it is illegal.
cpu_handler *cpu_integer_handler(const struct cpu *cpu, uint32_t bits);
cpu_handler *cpu_memory_handler(const struct cpu *cpu, uint32_t bits);
cpu_handler *cpu_jump_handler(const struct cpu *cpu, uint32_t bits);
cpu_handler *cpu_system_handler(uint32_t bits);
cpu_handler *cpu_float_handler(uint32_t bits);

cpu_handler cpu_op_illegal;

// Ops that are not instructions. The first two share `left` with the instruction after them.
cpu_handler cpu_op_breakpoint;
cpu_handler cpu_op_decide;
cpu_handler cpu_op_continue; // ends a block, and goes on at its own offset

// compressed.c: the 32-bit instruction that does the same, or 0 if there is none.
uint32_t cpu_expand(uint32_t bits, unsigned xlen);

// decode.c

static inline unsigned cpu_instruction_length(uint32_t bits)
{
    return (bits & 3) == 3 ? 4 : 2;
}

// Writes the ops for the instruction, all but their `left`, and returns how many. `*falls_through`
// tells whether the next instruction is likely to be code, as it is after a call.
unsigned cpu_decode(const struct cpu *cpu, uint32_t bits, uint64_t physical, struct cpu_op *ops,
                    bool *falls_through);

static inline struct cpu_op cpu_continue_at(unsigned offset)
{
    return (struct cpu_op){.run = cpu_op_continue, .refund = CPU_UNLINKED, .offset = offset};
}

// compiler/stretch.c: the `run` for an op that is kept, which compiles it once it is hot.
cpu_handler *cpu_first_handler(const struct cpu *cpu, const struct cpu_op *op);

// code.c

// The op for the instruction at this offset, decoding a block if need be. NULL if the instruction
// crosses into the next frame.
struct cpu_op *cpu_enter_frame(struct cpu *cpu, struct cpu_frame *frame, unsigned offset);
struct cpu_breakpoint *cpu_find_breakpoint(const struct cpu *cpu, uint64_t physical);
void cpu_free_code(struct cpu *cpu);
