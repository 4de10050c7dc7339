// The kernel's loads and stores, as its instrumentation reports them.
#pragma once

#include "backends/host/state.h"

// Records that the range is about to be written, or stops the hart if it may not be.
void access_store(uintptr_t address, size_t length, const struct call_frame *from);

// A switch point, and then access_store.
void access_note(enum touch kind, const volatile void *address, size_t length,
                 const struct call_frame *from);

// Makes loads of the kernel's variables and shared frames trap, and so count as switch points.
void access_expose_shared_memory(void);

// Before RAM is opened anew or closed.
void access_forget_frames(void);
