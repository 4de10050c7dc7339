// Keeps what harts have cached in step with the tables: ASIDs, fences and the instruction cache.
//
// Each hart hands out its own ASIDs in turn, and fences each as it does. When they run out, a new
// generation begins and every earlier lease on that hart is void. ASID 0 is the kernel's.
#pragma once

#include "table.h"

// Turns paging on for this hart, with the kernel's table, and learns how many ASIDs it has.
void tlb_start_hart(const struct table *kernel);

struct table_switch {
    uint64_t satp;
    bool fence; // the hart has no ASIDs, so a full fence must follow each satp write, in and out
};

// Readies this hart to run the table. The trampoline then writes satp, as only it is mapped in
// both.
struct table_switch uvmswitch(struct table *table);

// On every hart that may have cached the table; they return once all have fenced.
void tlb_fence_table(const struct table *table);
void tlb_fence_page(const struct table *table, uaddr_t address);

// On this hart alone.
void tlb_fence_page_here(const struct table *table, uaddr_t address);

// The table may now map instructions that no hart has synchronised with.
void tlb_note_code(struct table *table);

// fence.i on every other hart that may be running the table; it returns once all have done it.
void tlb_fence_remote_code(const struct table *table);

// Gives up the table's ASIDs. What is cached under them is never used again, so the table can be
// taken apart without fences.
void tlb_retire(struct table *table);
