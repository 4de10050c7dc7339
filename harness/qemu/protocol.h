// What the host and the agent in QEMU (fw/agent) send each other. Freestanding.
//
// Each request gets one reply, in order. The structures travel as they are: x86-64, RV32 and RV64
// lay them out alike. Both ends always come from one build, so there is no version.
#pragma once

#include "interface/kernel.h"

// QEMU's RAM is 2 GiB from AGENT_RAM. The agent keeps all from AGENT_BASE up, and lends the rest
// to the core.
#define AGENT_RAM UINT64_C(0x80000000)
#define AGENT_BASE UINT64_C(0xf0000000)

// The machine as a probe finds it; PMP refuses everything else. A cell is two instructions, which
// put its number in a register and stop, so that a load, a store or a fetch shows where it landed.
#define PROBE_TABLES AGENT_RAM
#define PROBE_TABLES_SIZE UINT64_C(0x8000)
#define PROBE_CELLS UINT64_C(0x95400000)
#define PROBE_CELLS_SIZE UINT64_C(0x800000)
#define PROBE_CELL_SIZE UINT64_C(8)
#define PROBE_VOID UINT64_C(0x8000000) // allowed by PMP, but nothing is there
#define PROBE_VOID_SIZE UINT64_C(0x1000000)

enum {
    AGENT_TICKS_PER_SECOND = 10000000,
    AGENT_PAYLOAD_LIMIT = 32 << 20,
    PROBE_ENTRY_LIMIT = 5,
    PROBE_LANDED = 3, // the cause of the breakpoint that follows a successful access
};

// The operations that can be compared with the agent. A trace with any other is refused.
#define AGENT_OPERATIONS                                                                           \
    (OPERATION_BIT(OP_SBRK) | OPERATION_BIT(OP_LOAD) | OPERATION_BIT(OP_STORE) |                   \
     OPERATION_BIT(OP_FETCH) | OPERATION_BIT(OP_COPYIN) | OPERATION_BIT(OP_COPYOUT) |              \
     OPERATION_BIT(OP_COPYINSTR) | OPERATION_BIT(OP_FORK) | OPERATION_BIT(OP_EXEC) |               \
     OPERATION_BIT(OP_EXIT) | OPERATION_BIT(OP_WAIT) | OPERATION_BIT(OP_PROTECT) |                 \
     OPERATION_BIT(OP_SP) | OPERATION_BIT(OP_UVMCREATE) | OPERATION_BIT(OP_MAPPAGES) |             \
     OPERATION_BIT(OP_UVMALLOC) | OPERATION_BIT(OP_UVMRESERVE) | OPERATION_BIT(OP_UVMDEALLOC) |    \
     OPERATION_BIT(OP_UVMUNMAP) | OPERATION_BIT(OP_UVMCOPY) | OPERATION_BIT(OP_UVMCLEAR) |         \
     OPERATION_BIT(OP_UVMFREE) | OPERATION_BIT(OP_FREEWALK) | OPERATION_BIT(OP_WALKADDR) |         \
     OPERATION_BIT(OP_KALLOC) | OPERATION_BIT(OP_KSHARE) | OPERATION_BIT(OP_KFREE) |               \
     OPERATION_BIT(OP_PRESSURE) | OPERATION_BIT(OP_DRAIN))

enum agent_verb {
    AGENT_BOOT,     // `options`: starts the core afresh, with no process
    AGENT_STEP,     // `step`
    AGENT_PRESSURE, // `frames` are left from now on, or PRESSURE_OFF
    AGENT_SHOW,     // loads the table of `space`, replies, and halts until a byte on the console
    AGENT_PROBE,    // `probe`: one access through the given entries, without the core
};

// A kernel_call, or a load, store or fetch. For exec the payload is the image, and then the
// arguments, each with its NUL.
struct agent_step {
    enum operation operation;
    uint32_t hart, space, other;
    uint64_t operands[OPERAND_LIMIT];
    uint32_t image_size, argument_count;
    uint32_t fail;
    bool keeps_failing;
    bool exempt; // from pressure
};

// The table frames hold these entries, stored in order, and otherwise zeroes.
struct agent_probe {
    enum paging_mode mode;
    enum operation operation; // OP_LOAD, OP_STORE or OP_FETCH
    bool supervisor, sum, mxr;
    uint32_t entry_count;
    uint64_t root, address; // the address is that of a cell, if it is mapped at all
    struct probe_entry {
        uint64_t place, value;
    } entries[PROBE_ENTRY_LIMIT];
};

struct agent_request {
    enum agent_verb verb;
    uint32_t payload_size; // bytes that follow
    union {
        struct machine_options options;
        struct agent_step step;
        uint64_t frames;
        uint32_t space;
        struct agent_probe probe;
    };
};

// After OUTCOME_PANIC the core needs an AGENT_BOOT.
struct step_reply {
    struct kernel_reply kernel; // `value` is also the byte of a load
    uint32_t allocations;       // attempts
    uint32_t checksum;          // see agent_checksum
};

struct probe_reply {
    uint64_t cause;
    uint64_t address; // physical with PROBE_LANDED, and otherwise the trap's value
    uint64_t entries[PROBE_ENTRY_LIMIT]; // as they are afterwards
};

struct agent_reply {
    uint64_t ticks; // that the request took
    union {
        struct step_reply step;
        struct probe_reply probe;
    };
};

_Static_assert(sizeof(struct agent_request) == 120 && sizeof(struct agent_reply) == 88,
               "the layout must not depend on the word size");

// Of the bytes that a successful copyin or copyinstr delivered; otherwise 0.
static inline uint32_t agent_checksum(const struct kernel_call *call,
                                      const struct kernel_reply *reply)
{
    uint64_t length = call->operation == OP_COPYIN      ? call->operands[1]
                      : call->operation == OP_COPYINSTR ? reply->value
                                                        : 0;
    uint32_t sum = 0;
    for (size_t i = 0; reply->outcome == OUTCOME_OK && i < (size_t)length; i++)
        sum = sum * 0x01000193 + call->buffer[i] + 1;
    return sum;
}
