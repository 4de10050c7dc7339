// The ways in which a kernel gives up, on itself or on a process, and what led there.
#pragma once

#include "backends/image/hooks.h"
#include "machine/cpu/cpu.h"

struct crash {
    struct hook panic, sleep, exit;
    uint64_t exits; // processes that have been seen to begin their end
    struct kernel_trap {
        struct cpu_trap trap;
        site_t site;
        uint64_t executed;            // by the hart until then
        uint64_t physical;            // that was tried, if nothing is there
        uint64_t root;                // of the table in use, or 0
        bool opens_user_pages;        // with SUM, so that the kernel may expect the fault
        bool follows_switch;          // to that table, at once
        unsigned echoes;              // faults of its handler's own first instructions since
    } traps[HART_LIMIT];              // each hart's latest exception in the kernel
    struct kernel_trap first_in_user; // if it came before any program had made a call
    bool has_served_call;
    uint64_t last_outside_ram;
    site_t last_sleep; // of a process that vmfuzz plays
};

void crash_watch(struct image *image);
void crash_forget(struct crash *crash);

// For the board, about the running hart.
void crash_note_address(struct image *image, uint64_t physical);
void crash_note_trap(struct image *image, const struct cpu_trap *trap);
void crash_note_power_off(struct image *image);

// The instruction at pc, with its callers while the kernel boots.
site_t crash_site(struct image *image, uint64_t pc);

// For a boot that has come to rest. If a fault lies behind that, notes it and returns true.
// crash_rediagnose puts such a fault in the place of a panic that has been noted.
bool crash_diagnose(struct image *image);
void crash_rediagnose(struct image *image);
// For a watched kernel, whose handler may print a fault and then spin, with no panic to hook.
void crash_review_faults(struct image *image);

// The running hart has had all the instructions that it may, or is in a loop that nothing will end.
void crash_report_loop(struct image *image);
void crash_report_spin(struct image *image, bool waits_for_lock);
// A process has neither come back from the kernel nor ended, and nothing is left to wake it.
void crash_report_sleep(struct image *image, site_t site);
