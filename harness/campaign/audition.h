// Decides whether a port runs on the host, which is quicker and has several harts, or on the CPU.
#pragma once

#include "campaign/builds.h"

// For a port whose back end has not been chosen. If it fails on the host in a way that the host may
// be the cause of, and not so on the CPU, this chooses the image and returns how it failed. The
// caller frees that. Otherwise it returns NULL.
char *audition_port(struct kernel_choice *choice, const struct machine_options *machine);
