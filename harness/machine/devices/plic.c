// The platform-level interrupt controller.
#include "machine/devices/parts.h"

enum {
    PENDING = 0x1000, // the priorities come before
    ENABLES = 0x2000,
    ENABLES_STRIDE = 0x80,
    CONTEXTS = 0x200000,
    CONTEXT_STRIDE = 0x1000,
    THRESHOLD = 0,
    CLAIM = 4,
    HIGHEST_PRIORITY = 7,
};

// The source that the context would claim, or 0.
static unsigned most_urgent(const struct plic *plic, unsigned context)
{
    unsigned best = 0, priority = plic->threshold[context];
    for (uint32_t left = plic->pending & ~plic->claimed & plic->enabled[context][0]; left;
         left &= left - 1) {
        unsigned source = (unsigned)__builtin_ctz(left);
        if (plic->priority[source] > priority) {
            best = source;
            priority = plic->priority[source];
        }
    }
    return best;
}

static void update(struct devices *devices)
{
    for (unsigned context = 0; context < 2 * devices->options.harts; context++)
        devices_set_line(devices, context / 2,
                         context % 2 ? CPU_SUPERVISOR_EXTERNAL : CPU_MACHINE_EXTERNAL,
                         most_urgent(&devices->state.plic, context) != 0);
}

void plic_set_source(struct devices *devices, unsigned source, bool high)
{
    struct plic *plic = &devices->state.plic;
    if ((plic->pending >> source & 1) == high)
        return;
    plic->pending ^= 1U << source;
    update(devices);
}

static uint32_t *enable_word(struct devices *devices, uint64_t offset)
{
    uint64_t context = (offset - ENABLES) / ENABLES_STRIDE, word = offset % ENABLES_STRIDE / 4;
    bool exists = context < 2 * devices->options.harts && word < SOURCE_LIMIT / 32;
    return exists ? &devices->state.plic.enabled[context][word] : NULL;
}

static bool is_context_register(const struct devices *devices, uint64_t offset, unsigned which)
{
    return (offset - CONTEXTS) / CONTEXT_STRIDE < 2 * devices->options.harts &&
           offset % CONTEXT_STRIDE == which;
}

uint64_t plic_read(struct devices *devices, uint64_t offset, unsigned bytes)
{
    (void)bytes;
    struct plic *plic = &devices->state.plic;
    const uint32_t *enabled = enable_word(devices, offset);
    unsigned context = (offset - CONTEXTS) / CONTEXT_STRIDE;
    if (offset / 4 < SOURCE_LIMIT)
        return plic->priority[offset / 4];
    if (offset == PENDING)
        return plic->pending;
    if (enabled)
        return *enabled;
    if (is_context_register(devices, offset, THRESHOLD))
        return plic->threshold[context];
    unsigned source = is_context_register(devices, offset, CLAIM) ? most_urgent(plic, context) : 0;
    if (source) {
        plic->claimed |= 1U << source;
        plic_set_source(devices, source, false);
    }
    return source;
}

void plic_write(struct devices *devices, uint64_t offset, unsigned bytes, uint64_t value)
{
    (void)bytes;
    struct plic *plic = &devices->state.plic;
    uint32_t *enabled = enable_word(devices, offset);
    if (offset > 0 && offset / 4 < SOURCE_LIMIT)
        plic->priority[offset / 4] = value & HIGHEST_PRIORITY;
    else if (enabled)
        *enabled = value;
    else if (is_context_register(devices, offset, THRESHOLD))
        plic->threshold[(offset - CONTEXTS) / CONTEXT_STRIDE] = value & HIGHEST_PRIORITY;
    else if (is_context_register(devices, offset, CLAIM) && value < 32)
        plic->claimed &= ~(1U << value);
    update(devices);
}
