// hw.h over an array, for testing the core by itself.
#pragma once

#include "kalloc.h"
#include "space.h"

#include <check.h>
#include <setjmp.h>

#define RAM_BASE UINT64_C(0x80000000)
#define RAM_SIZE (UINT64_C(32) << 20)

// Starts the allocator on this map, which must lie within the RAM above; NULL means all of it.
void bench_start(enum paging_scheme scheme, const struct memory_map *map);

// Takes frames until only this many are free.
void bench_leave_free(uint64_t frames);

// The hart that the core believes it is on, and whether the next hart to start lacks ASIDs.
extern unsigned bench_hart;
extern bool bench_lacks_asids;

struct bench_fence {
    enum {
        FENCE_PAGE,
        FENCE_TABLE,
        FENCE_CODE
    } kind;
    unsigned hart, asid;
    uaddr_t address;
};

// If set, it hears of each remote fence when the core waits for that.
extern void (*bench_on_fence)(struct bench_fence fence);

extern jmp_buf bench_escape;
extern bool bench_expects_panic;

#define ASSERT_PANICS(call)                                                                        \
    do {                                                                                           \
        bench_expects_panic = true;                                                                \
        if (setjmp(bench_escape) == 0) {                                                           \
            (void)(call);                                                                          \
            ck_abort_msg("no panic in %s", #call);                                                 \
        }                                                                                          \
        bench_expects_panic = false;                                                               \
    } while (0)
