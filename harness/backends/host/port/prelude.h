// Included ahead of every file of a port: those functions of vmfuzz/port.h that note who called
// them. They are inlined, because the machine takes the wrapper's caller for the kernel's code.
#pragma once

#define VMFUZZ_INLINE __attribute__((always_inline, unused)) static inline

#ifdef __cplusplus
#define VMFUZZ_BOOL bool
extern "C" {
#else
#define VMFUZZ_BOOL _Bool
#endif

VMFUZZ_BOOL vmfuzz_host_allocation_begin(unsigned long frames) __asm__("host_allocation_begin");
void vmfuzz_host_allocation_end(unsigned long physical,
                                unsigned long frames) __asm__("host_allocation_end");
void vmfuzz_host_release_begin(unsigned long physical) __asm__("host_release_begin");

void vmfuzz_note_allocation(unsigned long frames);
void vmfuzz_note_allocation_end(void);
void vmfuzz_note_issued(unsigned long physical, unsigned long frames);
void vmfuzz_note_kept(void);

VMFUZZ_INLINE int vmfuzz_allocating(unsigned long frames)
{
    if (!vmfuzz_host_allocation_begin(frames))
        return 0;
    vmfuzz_note_allocation(frames);
    return 1;
}

VMFUZZ_INLINE void vmfuzz_allocated(unsigned long physical, unsigned long frames)
{
    vmfuzz_note_allocation_end();
    vmfuzz_host_allocation_end(physical, physical ? frames : 0);
    vmfuzz_note_issued(physical, physical ? frames : 0);
}

// The machine follows one release at a time, so it only hears that the other frames may come back.
VMFUZZ_INLINE void vmfuzz_freeing(unsigned long physical, unsigned long frames)
{
    for (unsigned long i = 1; i < frames; i++) {
        vmfuzz_host_release_begin(physical + i * 4096);
        vmfuzz_note_kept();
    }
    vmfuzz_host_release_begin(physical);
}

#ifdef __cplusplus
}
#endif
