// Spin locks: the core's through host_lock, and other kernels' as seen in their atomic operations.
#pragma once

// Something happened that may end another hart's wait.
void lock_note_progress(void);

// Notes an incident if a lock that was taken since the last lock_forget is still held; then
// forgets.
void lock_check_released(void);
void lock_forget(void);
