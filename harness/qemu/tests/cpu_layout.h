// The guest's memory in the comparison of CPUs, for both C and assembly.
#pragma once

#define GUEST_RAM 0x80000000 // the runner is at its start
// PMP lets S and U mode use only these three areas.
#define GUEST_CODE 0x80002000   // a page for a case's code, and one of ecalls for stvec
#define GUEST_DATA 0x80006000   // two pages
#define GUEST_TABLES 0x8000c000 // four pages, the first of which is the last-level table
#define GUEST_CASES 0x80010000  // up to one whose `entry` is 0

#define GUEST_VECTOR (GUEST_CODE + 0x1000)
#define GUEST_ENTRY (GUEST_CODE + 0x400)                    // where `code` is copied to
#define GUEST_WINDOW (GUEST_DATA + 0x1000 - DATA_BYTES / 2) // and `data`; it spans both pages

#define GUEST_FINISHER 0x100000
#define GUEST_MTIMECMP 0x2004000

#define CODE_BYTES 64
#define DATA_BYTES 128
#define LEAF_BYTES 64 // the start of the last-level table
#define TRAP_LIMIT 12
#define TRAP_BYTES 32

// The runner loads these before a case and stores them after it.
#define CASE_CSRS                                                                                  \
    fcsr, medeleg, mideleg, mie, mip, satp, stvec, sepc, scause, stval, sscratch, mcounteren,      \
        scounteren, pmpaddr0, pmpaddr1, pmpaddr2, pmpaddr3, pmpcfg0
#define CASE_CSR_COUNT 18

// Offsets in struct guest_case.
#define CASE_X 0
#define CASE_F 256
#define CASE_ENTRY 512
#define CASE_STATUS 520
#define CASE_CSR 528
#define CASE_CODE (CASE_CSR + 8 * CASE_CSR_COUNT)
#define CASE_DATA (CASE_CODE + CODE_BYTES)
#define CASE_LEAVES (CASE_DATA + DATA_BYTES)
#define CASE_LOGGED (CASE_LEAVES + LEAF_BYTES)
#define CASE_TRAPS (CASE_LOGGED + 8)
#define CASE_BYTES (CASE_TRAPS + TRAP_LIMIT * TRAP_BYTES)

#define RUNNER_NEXT_CASE (GUEST_RAM + 4) // it passes here before each case
