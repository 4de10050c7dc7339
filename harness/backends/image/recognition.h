// Finds the kernel's allocator by what it does. Names only suggest what else to try.
#pragma once

struct image;

// Sets the allocator's hooks, if it can be found. It needs a keeper that can fork.
void recognise_allocator(struct image *image);
