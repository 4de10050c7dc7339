// The vocabulary that traces, the model and kernel adapters share. Freestanding.
#pragma once

#include "interface/page.h"

// Beside each operation: its subjects, then its operands in the order of `step.operands`.
enum operation {
    OP_SBRK,      // p      DELTA [lazy]         (operand 1 is 1 for lazy)
    OP_LOAD,      // p, t   ADDRESS
    OP_STORE,     // p, t   ADDRESS BYTE
    OP_FETCH,     // p, t   ADDRESS
    OP_COPYIN,    // p, t   ADDRESS LENGTH
    OP_COPYOUT,   // p, t   ADDRESS LENGTH BYTE [ramp]
    OP_COPYINSTR, // p, t   ADDRESS MAX
    OP_FORK,      // p      pN                   (in `step.other`)
    OP_EXEC,      // p      IMAGE [ARGUMENT...]  (in `step.command`)
    OP_EXIT,      // p
    OP_WAIT,      // p      ADDRESS              reaps a child; WAIT_STATUS goes to the address
    OP_PROTECT,   // p, t   ADDRESS LENGTH PERMISSIONS
    OP_SP,        // p      ADDRESS              moves the user stack pointer

    OP_UVMCREATE,  // t
    OP_MAPPAGES,   // t     ADDRESS LENGTH PHYSICAL|new PERMISSIONS
    OP_UVMALLOC,   // t     OLD NEW PERMISSIONS
    OP_UVMRESERVE, // t     OLD NEW PERMISSIONS  the lazy twin of uvmalloc
    OP_UVMDEALLOC, // t     OLD NEW
    OP_UVMUNMAP,   // t     ADDRESS PAGES
    OP_UVMCOPY,    // t     tN SIZE              (tN in `step.other`, SIZE is operand 0)
    OP_UVMCLEAR,   // t     ADDRESS
    OP_UVMFREE,    // t
    OP_FREEWALK,   // t
    OP_WALKADDR,   // t     ADDRESS

    OP_KALLOC, // f         ORDER                takes a block of 2^ORDER frames
    OP_KSHARE, // f         OFFSET               one more reference to the frame at block + OFFSET
    OP_KFREE,  // f         OFFSET               one reference fewer

    OP_PRESSURE, // none    FRAMES|off           (off is PRESSURE_OFF)
    OP_DRAIN, // none                         audits the allocator by emptying it; changes nothing
    OPERATION_COUNT
};

#define OPERATION_BIT(operation) (UINT64_C(1) << (operation))

#define PRESSURE_OFF UINT64_MAX
#define PHYSICAL_NEW UINT64_MAX // mappages onto fresh zeroed frames that the table then owns
#define WAIT_STATUS 0x57575757  // four bytes, all alike

// The byte at `index` of what a copyout sends. A ramp counts up from BYTE, and on from 1 after
// 0xff, so that a copy which loses its place in the source shows.
static inline uint8_t copyout_byte(const uint64_t *operands, uint64_t index)
{
    return (uint8_t)(operands[3] && index ? 1 + (operands[2] + index - 1) % 0xff : operands[2]);
}

enum outcome {
    OUTCOME_OK,
    OUTCOME_ERROR,   // the kernel refused, and the process lives
    OUTCOME_KILLED,  // the process is gone; for a table, the access faulted for good
    OUTCOME_PANIC,   // the documented panic of a broken precondition; the step is then undone
    OUTCOME_SKIPPED, // nothing to do: no such process, the name is taken, or the kernel lacks it
    OUTCOME_COUNT
};

enum paging_mode {
    MODE_UNSET,
    MODE_SV32,
    MODE_SV39,
    MODE_SV48,
    MODE_SV57,
    MODE_COUNT
};

enum {
    PROCESS_LIMIT = 1024, // p0 to p1023
    TABLE_LIMIT = 16,     // t0 to t15
    BLOCK_LIMIT = 16,     // f0 to f15
    HART_LIMIT = 4,
    OPERAND_LIMIT = 4,
    ORDER_LIMIT = 12,            // the largest ORDER that a trace may ask for
    COPY_LIMIT = 16 << 20,       // the largest LENGTH or MAX of a copy
    ARGUMENT_LIMIT = 64,         // arguments of one exec
    ARGUMENT_LENGTH_LIMIT = 8192 // bytes in one of them
};

// How the RAM of the core's machine is laid out. Other kernels bring their own.
enum ram_layout {
    LAYOUT_UNSET,
    LAYOUT_FLAT,  // one region at 0x80000000, as on QEMU's virt machine
    LAYOUT_HOLES, // three regions of odd sizes, the first at 0x80000000, with reserved holes
    LAYOUT_FAR,   // one region at physical address 0 and one above 4 GiB
    LAYOUT_COUNT
};

// The machine that a trace runs on. Zero means "not chosen" in every field.
struct machine_options {
    enum paging_mode mode;  // option mode sv39
    enum ram_layout layout; // option layout holes
    uint64_t ram;           // option ram 8M        bytes, RAM_MINIMUM to RAM_MAXIMUM, whole pages
    unsigned harts;         // option harts 2       1 to HART_LIMIT; `hart=` wraps around it
    unsigned asids;         // option asid-bits 2   held as the count, 1 << bits: 1 to 65536
    unsigned strict;        // option strict on     1: the hardware rules apply to any kernel
};

#define RAM_MINIMUM (UINT64_C(1) << 20)
#define RAM_MAXIMUM (UINT64_C(8) << 30)
