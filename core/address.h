// One type for each kind of address, so that the compiler refuses to mix them.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PAGE_SHIFT 12
#define PAGE_SIZE (UINT64_C(1) << PAGE_SHIFT)

// All are 64 bits wide on every machine: Sv32 has 34-bit physical addresses.
typedef struct {
    uint64_t value;
} paddr_t; // physical

typedef struct {
    uint64_t value;
} kaddr_t; // virtual, in the kernel's table

typedef struct {
    uint64_t value;
} uaddr_t; // virtual, in a process's table: never a pointer

static inline paddr_t paddr(uint64_t value)
{
    return (paddr_t){value};
}

static inline kaddr_t kaddr(uint64_t value)
{
    return (kaddr_t){value};
}

static inline uaddr_t uaddr(uint64_t value)
{
    return (uaddr_t){value};
}

static inline paddr_t paddr_add(paddr_t address, uint64_t bytes)
{
    return paddr(address.value + bytes);
}

static inline uaddr_t uaddr_add(uaddr_t address, uint64_t bytes)
{
    return uaddr(address.value + bytes);
}

static inline void *kaddr_pointer(kaddr_t address)
{
    return (void *)(uintptr_t)address.value;
}

static inline uint64_t page_offset(uint64_t value)
{
    return value & (PAGE_SIZE - 1);
}

static inline uint64_t page_down(uint64_t value)
{
    return value - page_offset(value);
}

static inline uint64_t page_up(uint64_t value)
{
    return page_down(value + PAGE_SIZE - 1);
}

static inline uint64_t smaller(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}
