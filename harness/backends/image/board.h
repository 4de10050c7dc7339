// Joins the CPU and the devices to the machine, which sees the kernel's fences and writes to satp.
#pragma once

#include "backends/image/launch/launch.h"
#include "interface/kernel.h"
#include "machine/devices/devices.h"
#include "machine/ways.h"

struct image;

enum {
    BOARD_COUNTERS = 1 << 14
};

struct board {
    struct cpu *cpu;
    struct devices *devices;
    struct cpu_hart *harts[HART_LIMIT];
    unsigned xlen, hart_count;
    struct text disks[LAUNCH_SLOTS];
    struct kernel_span variables; // where the kernel's variables lie in RAM

    // The kernel may choose another paging mode than the machine's, which then needs another boot.
    bool may_change_mode;
    enum paging_mode wanted_mode;

    uint64_t disk_requests;
    uint64_t fresh_stores; // to lines not written lately; a sign that the kernel is at work
    uint64_t table_stores; // to tables that a hart has loaded
    uint64_t signals;      // interrupts that one hart has sent to another

    struct ways ways;
    struct comparisons *comparisons; // NULL unless somebody listens
    bool counts_coverage;
    uint8_t counters[BOARD_COUNTERS], ignored_counters[BOARD_COUNTERS];
};

// Opens the machine, loads the image and leaves every hart at its reset. It may be open already.
bool board_open(struct image *image, const struct launch *launch,
                const struct machine_options *options, struct text *error);
void board_close(struct board *board);

// Whether the code that runs from now on counts for coverage, if that is collected at all.
void board_cover(struct board *board, bool counts);

// The last line that the kernel printed and that is not empty.
void board_last_line(const struct board *board, char *line, size_t size);
