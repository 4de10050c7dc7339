// What regions.c needs of pages.c.
#pragma once

#include "model/memory.h"

void pages_remove(struct memory *memory, uint64_t start, uint64_t end);
void pages_share(struct memory *to, const struct memory *from, uint64_t end);
