// Kernels for the mutator to aim at, without running any.
#pragma once

#include "interface/kernel.h"

#define OPERATIONS(first, last) (OPERATION_BIT((last) + 1) - OPERATION_BIT(first))

static inline struct kernel_profile profile_of_core(enum paging_mode mode)
{
    static const unsigned address_bits[MODE_COUNT] = {0, 31, 38, 47, 56};
    uint64_t maxva = UINT64_C(1) << address_bits[mode];
    return (struct kernel_profile){
        .options = {mode, LAYOUT_FLAT, 8 << 20, HART_LIMIT, .asids = 4, .strict = true},
        .process_operations = OPERATIONS(OP_SBRK, OP_WRITE) | OPERATION_BIT(OP_THREAD),
        .sharing = {.mapping_kinds = MAPPING_ALL_KINDS, .mapping_limit = 32, .threads_part = true},
        .table_operations = OPERATIONS(OP_LOAD, OP_COPYINSTR) | OPERATION_BIT(OP_PROTECT) |
                            OPERATIONS(OP_UVMCREATE, OP_KFREE),
        .maxva = maxva,
        .break_limit = maxva - 0x2000,
        .process_limit = PROCESS_LIMIT,
        .argument_limit = 32,
        .has = {.largest_pages = true,
                .skips_holes = true,
                .checked_requests = true,
                .sound_loader = true},
        .sparse_tables = true,
    };
}

// The least that a port may offer: mapping pages from a bump allocator, on one hart.
static inline struct kernel_profile profile_of_small_port(void)
{
    return (struct kernel_profile){
        .options = {MODE_SV32, LAYOUT_FLAT, 64 << 20, .harts = 1, .asids = 1},
        .table_operations = OPERATION_BIT(OP_MAPPAGES) | OPERATIONS(OP_LOAD, OP_FETCH),
        .maxva = UINT64_C(1) << 31,
        .sparse_tables = true,
        .never_frees = true,
        .panics_without_memory = true,
    };
}
