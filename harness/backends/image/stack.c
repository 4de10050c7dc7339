#include "backends/image/stack.h"

#include "backends/image/image.h"
#include "backends/image/memory.h"

enum {
    SURELY_SAME_STACK = 512, // bytes between two values of sp
    LARGEST_STACK = 1 << 20,
    UNWIND_LIMIT = 64,
};

// One function's view of the registers that lead to its caller.
struct cursor {
    uint64_t address; // within the instruction that it is at
    uint64_t sp, fp, ra;
};

uint64_t stack_linked_address(struct image *image, uint64_t pc)
{
    const struct kernel_file *file = &image->kernel_file;
    if (pc - file->code.start < file->code.end - file->code.start)
        return pc;
    uint64_t physical = memory_locate(image, pc, ACCESS_FETCH);
    uint64_t address = physical ? kernel_file_address(file, physical) : 0;
    return address >= file->code.start && address < file->code.end ? address : 0;
}

static struct cursor cursor_at(struct image *image, uint64_t address)
{
    return (struct cursor){address, image_register(image, CPU_SP), image_register(image, CPU_FP),
                           image_register(image, CPU_RA)};
}

static bool read_saved(struct image *image, uint64_t address, uint64_t *value)
{
    *value = 0;
    return memory_peek(image, address, value, image->board.xlen / 8);
}

static bool step_out(struct image *image, struct cursor *cursor)
{
    struct unwind_rule rule = *kernel_file_unwind(&image->kernel_file, cursor->address);
    if (!rule.is_known)
        return false;
    cursor->sp = (rule.base == CPU_SP ? cursor->sp : cursor->fp) + rule.size;
    if ((rule.saves_ra && !read_saved(image, cursor->sp + rule.ra_offset, &cursor->ra)) ||
        (rule.saves_fp && !read_saved(image, cursor->sp + rule.fp_offset, &cursor->fp)))
        return false;
    cursor->address = cursor->ra ? stack_linked_address(image, cursor->ra - 1) : 0;
    cursor->ra = 0; // a caller has saved its own
    return cursor->address;
}

static site_t site_from(struct image *image, struct cursor cursor)
{
    uint64_t base = image->backend.symbols.base;
    if (!cursor.address || !image->machine.sites.deep)
        return cursor.address ? cursor.address + 1 - base : 0;
    struct call_stack stack = {0};
    unsigned depth = 0;
    do
        stack.offsets[depth++] = cursor.address + 1 - base;
    while (depth < SITE_DEPTH && step_out(image, &cursor));
    return site_of_stack(&image->machine.sites, &stack);
}

site_t stack_site_at(struct image *image, uint64_t pc)
{
    return site_from(image, cursor_at(image, stack_linked_address(image, pc)));
}

site_t stack_site(struct image *image)
{
    return image->native.site ?: stack_site_at(image, image_registers(image)->pc);
}

site_t stack_caller(struct image *image)
{
    struct cursor cursor =
        cursor_at(image, stack_linked_address(image, image_register(image, CPU_RA) - 1));
    cursor.ra = 0;
    return site_from(image, cursor);
}

static bool unwinds_to(struct image *image, uint64_t sp)
{
    uint64_t depth = sp - image_register(image, CPU_SP);
    if (depth < SURELY_SAME_STACK || depth > LARGEST_STACK)
        return depth < SURELY_SAME_STACK;
    struct cursor cursor =
        cursor_at(image, stack_linked_address(image, image_registers(image)->pc));
    for (unsigned i = 0; i < UNWIND_LIMIT && cursor.sp < sp && step_out(image, &cursor); i++)
        continue;
    return cursor.sp == sp;
}

static uint64_t physical_below(struct image *image, uint64_t sp)
{
    return memory_locate(image, sp - 1, ACCESS_LOAD);
}

struct stack_mark stack_mark(struct image *image)
{
    uint64_t sp = image_register(image, CPU_SP);
    return (struct stack_mark){sp, physical_below(image, sp)};
}

bool stack_has_mark(struct image *image, struct stack_mark mark)
{
    return physical_below(image, mark.sp) == mark.physical;
}

bool stack_is_within(struct image *image, struct stack_mark mark)
{
    return mark.sp && unwinds_to(image, mark.sp) && stack_has_mark(image, mark);
}
