// Time stands still while the kernel works, so that a step is interrupted only where its trace
// says. It jumps when a timer is to fire.
#pragma once

#include "backends/image/board.h"

#define CLOCK_ALL_HARTS ((1U << HART_LIMIT) - 1)

// Moves time on until the timer of each hart in the mask has fired. Those of the others are put off
// by as much, which to the kernel is only an interrupt that comes late.
void clock_fire(struct board *board, unsigned harts);

// For a hart in user mode whose kernel handles timer interrupts, but never sets a timer: takes one
// all the same. Returns whether it did.
bool clock_feign(struct board *board, unsigned hart);
