// vmfuzz/port.h, and what else a kernel expects, for a port that is compiled for RISC-V.
#include "backends/host/port/adapter.h"
#include "backends/host/port/riscv/services.h"

void vmfuzz_guest_construct(void);
void *__wrap_memset(void *to, int byte, size_t length);
void *__wrap_memmove(void *to, const void *from, size_t length);

// From guest.ld.
extern void (*const vmfuzz_first_constructor[])(void), (*const vmfuzz_constructors_end[])(void);

// The bridge finds these by their names. The last space is for its own use at the boot.
struct vmfuzz_space vmfuzz_guest_spaces[SPACE_LIMIT + 1];
__attribute__((section(".vmfuzz_buffer"))) char vmfuzz_guest_buffer[SERVICE_BUFFER_SIZE];
__asm__(".text\n.balign 4\n.globl vmfuzz_guest_return\nvmfuzz_guest_return: ecall");

__attribute__((always_inline)) static inline unsigned long
ask(enum service service, unsigned long first, unsigned long second, unsigned long third,
    unsigned long fourth)
{
    register unsigned long a0 __asm__("a0") = first, a1 __asm__("a1") = second;
    register unsigned long a2 __asm__("a2") = third, a3 __asm__("a3") = fourth;
    register unsigned long a6 __asm__("a6") = service, a7 __asm__("a7") = SERVICE_EXTENSION;
    __asm__ volatile("ecall" : "+r"(a0), "+r"(a1) : "r"(a2), "r"(a3), "r"(a6), "r"(a7) : "memory");
    return a0;
}

void vmfuzz_guest_construct(void)
{
    for (ptrdiff_t i = 0; &vmfuzz_first_constructor[i] != vmfuzz_constructors_end; i++)
        vmfuzz_first_constructor[i]();
}

int vmfuzz_allocating(unsigned long frames)
{
    return (int)ask(SERVICE_ALLOCATING, frames, 0, 0, 0);
}

void vmfuzz_allocated(unsigned long physical, unsigned long frames)
{
    ask(SERVICE_ALLOCATED, physical, frames, 0, 0);
}

void vmfuzz_freeing(unsigned long physical, unsigned long frames)
{
    ask(SERVICE_FREEING, physical, frames, 0, 0);
}

void vmfuzz_freed(void)
{
    ask(SERVICE_FREED, 0, 0, 0, 0);
}

void vmfuzz_panic(const char *message)
{
    for (;;)
        ask(SERVICE_PANIC, (unsigned long)message, 0, 0, 0);
}

unsigned long vmfuzz_file_size(int file)
{
    return ask(SERVICE_FILE_SIZE, file, 0, 0, 0);
}

unsigned long vmfuzz_file_read(int file, unsigned long offset, void *to, unsigned long size)
{
    return ask(SERVICE_FILE_READ, file, offset, (unsigned long)to, size);
}

unsigned long vmfuzz_file_write(int file, unsigned long offset, const void *from,
                                unsigned long size)
{
    return ask(SERVICE_FILE_WRITE, file, offset, (unsigned long)from, size);
}

int vmfuzz_mode(void)
{
    return (int)ask(SERVICE_MODE, 0, 0, 0, 0);
}

int vmfuzz_hart(void)
{
    return 0;
}

void vmfuzz_fence_harts(unsigned long harts)
{
    ask(SERVICE_FENCE, harts, 0, 0, 0);
}

void *__wrap_memset(void *to, int byte, size_t length)
{
    if (!ask(SERVICE_FILL, (unsigned long)to, byte, length, 0))
        for (size_t i = 0; i < length; i++)
            ((volatile char *)to)[i] = (char)byte;
    return to;
}

void *__wrap_memmove(void *to, const void *from, size_t length)
{
    bool descends = (uintptr_t)to - (uintptr_t)from < length;
    if (!ask(SERVICE_COPY, (unsigned long)to, (unsigned long)from, length, 0))
        for (size_t done = 0; done < length; done++) {
            size_t i = descends ? length - 1 - done : done;
            ((volatile char *)to)[i] = ((const volatile char *)from)[i];
        }
    return to;
}

__typeof__(__wrap_memmove) __wrap_memcpy __attribute__((alias("__wrap_memmove")));

// What heap.c and panic.c ask of the host. There is one hart, so a lock has nothing to do.
void host_fill(void *to, int byte, size_t length)
{
    __wrap_memset(to, byte, length);
}

void host_copy(void *to, const void *from, size_t length)
{
    __wrap_memmove(to, from, length);
}

void host_panic(const char *message)
{
    vmfuzz_panic(message);
}

void host_unsupported(const char *reason)
{
    for (;;)
        ask(SERVICE_UNSUPPORTED, (unsigned long)reason, 0, 0, 0);
}

void host_lock(uint32_t *lock)
{
    *lock = 1;
}

void host_unlock(uint32_t *lock)
{
    *lock = 0;
}
