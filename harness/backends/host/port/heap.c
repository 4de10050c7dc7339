// A heap for a kernel whose own is left out of its port. It lies among the kernel's variables, so
// it goes back in time with them, and a frame that an object points to is not taken for a leak.
#include "backends/host/port/adapter.h"

enum {
    HEAP_SIZE = 4 << 20,
    SMALLEST_ORDER = 5,
    ORDER_COUNT = 23,

    IN_USE = 0x45535520,
    FREED = 0x45455246,
    NEW_JUNK = 0xa5,
    FREED_JUNK = 0x6b,
};

// A block has 2^order bytes, of which these are the first.
struct header {
    _Alignas(16) struct header *next_free;
    uint32_t order, state;
};

static _Alignas(struct header) uint8_t arena[HEAP_SIZE];
static size_t arena_used;
static struct header *free_blocks[ORDER_COUNT];
static uint32_t lock;

static size_t capacity(unsigned order)
{
    return ((size_t)1 << order) - sizeof(struct header);
}

static struct header *take_block(unsigned order)
{
    struct header *block = free_blocks[order];
    if (block && block->state != FREED)
        host_panic("something wrote past the end of an object from malloc");
    if (block) {
        free_blocks[order] = block->next_free;
        return block;
    }
    if ((size_t)1 << order > HEAP_SIZE - arena_used)
        return NULL;
    block = (struct header *)(arena + arena_used);
    arena_used += (size_t)1 << order;
    return block;
}

void *vmfuzz_malloc(unsigned long size)
{
    unsigned order = SMALLEST_ORDER;
    while (order < ORDER_COUNT && capacity(order) < size)
        order++;
    host_lock(&lock);
    struct header *block = order < ORDER_COUNT ? take_block(order) : NULL;
    if (!block)
        host_unsupported("the kernel has used up the 4 MiB behind vmfuzz_malloc");
    *block = (struct header){.order = order, .state = IN_USE};
    host_unlock(&lock);
    host_fill(block + 1, NEW_JUNK, capacity(order));
    return block + 1;
}

static struct header *block_of(void *object)
{
    uintptr_t offset = (uintptr_t)object - sizeof(struct header) - (uintptr_t)arena;
    struct header *block = offset < arena_used ? (struct header *)(arena + offset) : NULL;
    if (block && block->state == FREED)
        host_panic("an object from malloc was freed twice");
    if (!block || block->state != IN_USE || block->order >= ORDER_COUNT)
        host_panic("free was given something that is no sound object from malloc");
    return block;
}

void vmfuzz_free(void *object)
{
    if (!object)
        return;
    host_lock(&lock);
    struct header *block = block_of(object);
    host_fill(object, FREED_JUNK, capacity(block->order));
    block->state = FREED;
    block->next_free = free_blocks[block->order];
    free_blocks[block->order] = block;
    host_unlock(&lock);
}

// The usual names, for a kernel that does not define them. As for memset, its size_t may have 32
// bits.
#define DEFAULT(symbol) __asm__(symbol) __attribute__((weak))
void *vmfuzz_default_malloc(uint32_t size) DEFAULT("malloc");
void *vmfuzz_default_calloc(uint32_t count, uint32_t size) DEFAULT("calloc");
void *vmfuzz_default_realloc(void *object, uint32_t size) DEFAULT("realloc");
void vmfuzz_default_free(void *object) DEFAULT("free");

void *vmfuzz_default_malloc(uint32_t size)
{
    return vmfuzz_malloc(size);
}

void *vmfuzz_default_calloc(uint32_t count, uint32_t size)
{
    void *object = vmfuzz_malloc((uint64_t)count * size);
    host_fill(object, 0, (uint64_t)count * size);
    return object;
}

void *vmfuzz_default_realloc(void *object, uint32_t size)
{
    size_t old_size = object ? capacity(block_of(object)->order) : 0;
    void *moved = vmfuzz_malloc(size);
    host_copy(moved, object ? object : moved, old_size < size ? old_size : size);
    vmfuzz_free(object);
    return moved;
}

void vmfuzz_default_free(void *object)
{
    vmfuzz_free(object);
}

// The operators new and delete of C++, for objects and for arrays, by their symbols.
#define OPERATOR(name, symbol, function)                                                           \
    __typeof__(function)(name) DEFAULT(symbol) __attribute__((alias(#function)))
#if __SIZEOF_POINTER__ == 4
#define SIZE_TYPE "j"
#else
#define SIZE_TYPE "m"
#endif
OPERATOR(vmfuzz_new, "_Znw" SIZE_TYPE, vmfuzz_malloc);
OPERATOR(vmfuzz_new_array, "_Zna" SIZE_TYPE, vmfuzz_malloc);
OPERATOR(vmfuzz_delete, "_ZdlPv", vmfuzz_free);
OPERATOR(vmfuzz_delete_array, "_ZdaPv", vmfuzz_free);
OPERATOR(vmfuzz_delete_sized, "_ZdlPv" SIZE_TYPE, vmfuzz_free);
OPERATOR(vmfuzz_delete_sized_array, "_ZdaPv" SIZE_TYPE, vmfuzz_free);
