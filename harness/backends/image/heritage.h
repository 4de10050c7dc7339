// For a kernel that cannot be given a program: the first process keeps the one that it was forked
// with.
#pragma once

#include "backends/image/users.h"

// Has the process use each page next to those that it has, so that its table then shows all that it
// may do. False, with an incident, if it does not live through that.
bool heritage_settle(struct image *image, struct user *user);
