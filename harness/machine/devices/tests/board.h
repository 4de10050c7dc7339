// The devices with flat RAM, and a CPU if it is asked for: the least that makes a whole machine.
#pragma once

#include "machine/devices/loader.h"

struct board {
    struct devices *devices;
    struct cpu *cpu; // NULL until board_boot
    unsigned xlen, harts;
    uint8_t *ram;
    uint64_t ram_size;
    uint64_t time;                  // while there is no CPU
    uint32_t lines[CPU_HART_LIMIT]; // 1 << line for each that is raised
    bool off;
    enum devices_power event;
    unsigned status;
};

struct board *board_create(const struct devices_options *options, uint64_t ram_size);
void board_destroy(struct board *board);

// The request needs only its files and arguments.
bool board_load(struct board *board, struct loader_request request, struct devices_boot *boot,
                struct text *error);

// Loads, and adds a CPU at its reset address.
bool board_boot(struct board *board, struct loader_request request, struct text *error);

// Runs until the output holds the words. It fails if the machine is switched off, sleeps for good,
// or has run that many instructions.
bool board_await(struct board *board, const char *words, uint64_t instructions);

// An access that must not fault.
uint64_t board_read(struct board *board, uint64_t physical, unsigned bytes);
void board_write(struct board *board, uint64_t physical, unsigned bytes, uint64_t value);
