// One run of the launch command in the copy, and what to make of its failure.
#pragma once

#include "backends/image/launch/entry.h"
#include "backends/image/launch/launch.h"

#define ATTEMPT_RECORD "notes/launch" // what QEMU was asked, in the form that guard.h gives

// Changes to the copy that may let a failed build succeed.
enum remedy {
    REMEDY_UNPIN_TOOLS = 1,    // a tool is named by a path, and is missing or not wrapped
    REMEDY_SMALL_PROGRAMS = 2, // no compiler complained, so perhaps mkfs found a file too large
    REMEDY_README = 4,         // the disk is to hold a README, which has been renamed or removed
};

// Runs the command in `built`. If the status is not LAUNCH_READY, `*remedies` has those that fit.
enum launch_status attempt_build(const struct entry *entry, const char *built,
                                 const struct launch_request *request, unsigned *remedies,
                                 struct text *error);
