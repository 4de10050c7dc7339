// Finds out in which way the kernel takes its system calls, and which of the basic ones it has.
#pragma once

#include <stdbool.h>

struct image;
struct user;

// Before the boot: why the kernel can only be watched, as a clause; or NULL.
const char *conventions_reason_to_watch(const struct image *image);

// After it, with the process that has been taken over. False if no process can be made and ended.
bool conventions_settle(struct image *image, struct user *keeper);
