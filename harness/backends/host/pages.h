// Snapshots for a kernel that is not instrumented. Its memory is write-protected, a page is saved
// at the first fault, and is copied back at each restore while traces use it.
#pragma once

#include <stdbool.h>
#include <stdint.h>

// Protects RAM and the kernel's variables. Free frames are never copied unless they matter.
void pages_snapshot(bool free_frames_matter);
void pages_restore(void);

// Lifts the protection and forgets the snapshot.
void pages_release(void);

// pages_undo takes back what a call did since pages_try. Both work without a snapshot too. Frames
// that were free at the boot are not saved, so each that is issued must be noted.
void pages_note_issue(uint64_t physical, uint64_t frames);
void pages_try(void);
void pages_undo(void);

// For the signal handler: true if the fault was such a first write, which can now be retried.
bool pages_handle_fault(uintptr_t address);
