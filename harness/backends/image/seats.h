// Gets a process onto a hart, by making the kernel's own scheduler choose again until it does.
#pragma once

#include "backends/image/users.h"

// Afterwards the process is held on a hart: this one if the kernel allows, or any for NO_HART. That
// hart is selected. False if the machine has an incident.
bool seats_take(struct image *image, struct user *user, int hart);

// Has the scheduler choose once on this hart. A timer may not be enough for that; with `insists`,
// the process there goes to sleep. False if the machine has an incident.
bool seats_vacate(struct image *image, unsigned hart, bool insists);

// How many choices bring every process that waits onto a hart, if they take turns.
unsigned seats_round(const struct image *image);
