// What a port and its kernel call: the rest of vmfuzz/port.h, and the mem* functions.
#include "backends/host/port/prelude.h"

#include "backends/host/compile/guest/assembly.h"
#include "backends/host/port/adapter.h"

// Counted during the boot, and after it only for a kernel that panics without memory. Releases are
// not taken off, as some only drop a reference.
static uint64_t frames_issued;
static bool saw_release;
static bool clearing[HART_LIMIT];

const char vmfuzz_assembly_advice[] = "; wrap the function that holds it" SEE("Building");

// While the harness asks the allocator what it has, a panic only means that it is empty.
static struct {
    bool active;
    unsigned open_wrappers;
} asking;

static uint64_t ram_size(void)
{
    return vmfuzz_machine.ram.end - vmfuzz_machine.ram.start;
}

bool vmfuzz_can_afford(uint64_t size)
{
    return !vmfuzz_port.panics_without_memory || size <= ram_size() / 8;
}

void vmfuzz_note_allocation(unsigned long frames)
{
    if (asking.active) {
        asking.open_wrappers++;
    } else if (!vmfuzz_machine.booted) {
        frames_issued += frames;
    } else if (vmfuzz_port.panics_without_memory) {
        frames_issued += frames;
        if (frames_issued > ram_size() / 2 / FRAME_SIZE)
            host_unsupported(
                "traces that allocate half of RAM, as the kernel panics without memory");
    }
}

void vmfuzz_note_allocation_end(void)
{
    if (asking.active)
        asking.open_wrappers--;
}

uint64_t vmfuzz_frames_issued(void)
{
    return frames_issued;
}

void vmfuzz_clear_new_frames(bool clears)
{
    if (vmfuzz_port.growth_not_zeroed)
        clearing[host_hart()] = clears;
}

void vmfuzz_note_issued(unsigned long physical, unsigned long frames)
{
    if (vmfuzz_port.growth_not_zeroed && frames && clearing[host_hart()])
        host_fill((void *)physical, 0, frames * FRAME_SIZE);
}

void vmfuzz_note_kept(void)
{
    host_release_end(HOST_RELEASE_KEPT);
}

void vmfuzz_freed(void)
{
    if (!vmfuzz_machine.booted)
        saw_release = true;
    host_release_end(HOST_RELEASE_UNKNOWN);
}

void vmfuzz_check_wrappers(void)
{
    uint64_t before = frames_issued, frame = vmfuzz_port.allocate_frame();
    if (frames_issued == before)
        host_unsupported("the port's allocate_frame did not lead to vmfuzz_allocating: give the "
                         "kernel's allocator a VMFUZZ_WRAP" SEE("Wrappers"));
    if (!is_in_ram(frame))
        host_unsupported("the port's allocate_frame gave no frame between ram_start and ram_end: "
                         "its boot must hand that RAM to the allocator" SEE("Settings"));
    if (!vmfuzz_port.free_frame)
        return;
    saw_release = false;
    vmfuzz_port.free_frame(frame);
    if (!saw_release)
        host_unsupported("the port's free_frame did not lead to vmfuzz_freed: give the kernel's "
                         "function that frees a VMFUZZ_WRAP" SEE("Wrappers"));
}

static void take_frame(void *taken)
{
    *(bool *)taken = vmfuzz_port.allocate_frame() != 0;
}

bool vmfuzz_take(unsigned hart)
{
    bool taken = false;
    if (!vmfuzz_port.free_frame) // nothing comes back, and its end may be a loop for ever
        return false;
    vmfuzz_enter(hart);
    if (!vmfuzz_port.panics_without_memory)
        return vmfuzz_port.allocate_frame() != 0;
    asking.active = true;
    host_call_leavable(take_frame, &taken);
    for (; asking.open_wrappers > 0; asking.open_wrappers--)
        host_allocation_end(0, 0);
    asking.active = false;
    return taken;
}

void vmfuzz_panic(const char *message)
{
    if (asking.active)
        host_leave();
    host_panic(message);
}

int vmfuzz_mode(void)
{
    return VMFUZZ_SV32 << (vmfuzz_machine.mode - MODE_SV32);
}

int vmfuzz_hart(void)
{
    return (int)host_hart();
}

void vmfuzz_fence_harts(unsigned long harts)
{
    host_sfence_remote(harts & ((1U << HART_LIMIT) - 1), 0, 0, 0);
    host_sfence_wait();
}

// These stand in for the kernel's own, if it has any, which would cost a hook for each byte. Its
// size_t may have 32 bits, and the rest of the register is then undefined.
void *__wrap_memset(void *to, int byte, uint32_t length);
void *__wrap_memmove(void *to, const void *from, uint32_t length);

void *__wrap_memset(void *to, int byte, uint32_t length)
{
    host_fill(to, (uint8_t)byte, length);
    return to;
}

void *__wrap_memmove(void *to, const void *from, uint32_t length)
{
    host_copy(to, from, length);
    return to;
}

#define ALIAS(name, original) __typeof__(original)(name) __attribute__((alias(#original)))
ALIAS(__wrap_memcpy, __wrap_memmove);
ALIAS(__asan_memset, __wrap_memset);
ALIAS(__asan_memcpy, __wrap_memmove);
ALIAS(__asan_memmove, __wrap_memmove);
