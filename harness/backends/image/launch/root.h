// Finds the top of the tree within the folder that the user named.
#pragma once

#include "backends/image/launch/launch.h"

// Finds the folder in which the command applies: `folder`, or one up to three levels below it.
// A NULL command is "make qemu". The caller frees `*root`.
enum launch_status root_find(const char *folder, const char *command, char **root,
                             struct text *error);
