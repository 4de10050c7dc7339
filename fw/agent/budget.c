// Pressure and fail=, in wrappers that the linker puts around the core's allocator.
#include "agent.h"

#include "kalloc.h"

paddr_t __real_kalloc_block(unsigned order);
paddr_t __wrap_kalloc_block(unsigned order);
paddr_t __wrap_kalloc(void);
bool __real_kfree(paddr_t frame);
bool __wrap_kfree(paddr_t frame);

static uint64_t frames_left = PRESSURE_OFF;
static struct agent_step current;
static uint32_t attempts;

void budget_set_pressure(uint64_t frames)
{
    frames_left = frames;
}

void budget_begin(const struct agent_step *step)
{
    current = *step;
    attempts = 0;
}

uint32_t budget_attempts(void)
{
    return attempts;
}

static bool under_pressure(void)
{
    return frames_left != PRESSURE_OFF && !current.exempt;
}

paddr_t __wrap_kalloc_block(unsigned order)
{
    uint64_t frames = UINT64_C(1) << order;
    if (current.exempt)
        return __real_kalloc_block(order);
    attempts++;
    if (attempts == current.fail || (current.keeps_failing && attempts > current.fail))
        return paddr(0);
    if (under_pressure() && frames > frames_left)
        return paddr(0);
    paddr_t block = __real_kalloc_block(order);
    if (block.value && under_pressure())
        frames_left -= frames;
    return block;
}

paddr_t __wrap_kalloc(void)
{
    return __wrap_kalloc_block(0);
}

bool __wrap_kfree(paddr_t frame)
{
    bool last = __real_kfree(frame);
    if (last && under_pressure())
        frames_left++;
    return last;
}
