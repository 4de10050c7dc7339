// The core-local interruptor: each hart's software interrupt and machine timer.
#include "machine/devices/parts.h"

enum {
    COMPARE = 0x4000, // the software interrupts come before
    TIME = 0xbff8,
};

static uint64_t machine_time(const struct devices *devices)
{
    return devices_time(devices) + devices->state.clint.offset;
}

void clint_update(struct devices *devices)
{
    uint64_t now = machine_time(devices);
    for (unsigned hart = 0; hart < devices->options.harts; hart++)
        devices_set_line(devices, hart, CPU_MACHINE_TIMER,
                         now >= devices->state.clint.compare[hart]);
}

uint64_t clint_due(const struct devices *devices, unsigned hart)
{
    if (devices->state.lines[hart] >> CPU_MACHINE_TIMER & 1)
        return DEVICES_NEVER;
    uint64_t now = machine_time(devices), compare = devices->state.clint.compare[hart], due;
    if (__builtin_add_overflow(devices_time(devices), compare > now ? compare - now : 0, &due))
        return DEVICES_NEVER;
    return due;
}

uint64_t clint_read(struct devices *devices, uint64_t offset, unsigned bytes)
{
    (void)bytes;
    unsigned harts = devices->options.harts, shift = offset % 8 * 8;
    if (offset < 4 * harts)
        return devices->state.lines[offset / 4] >> CPU_MACHINE_SOFTWARE & 1;
    if (offset - COMPARE < 8 * harts)
        return devices->state.clint.compare[(offset - COMPARE) / 8] >> shift;
    return offset >= TIME ? machine_time(devices) >> shift : 0;
}

// A 32-bit write replaces one half of a register.
static uint64_t merge(uint64_t old, uint64_t offset, unsigned bytes, uint64_t value)
{
    unsigned shift = offset % 8 * 8;
    return bytes == 8 ? value : (old & ~((uint64_t)UINT32_MAX << shift)) | value << shift;
}

void clint_write(struct devices *devices, uint64_t offset, unsigned bytes, uint64_t value)
{
    struct clint *clint = &devices->state.clint;
    unsigned harts = devices->options.harts;
    if (offset < 4 * harts) {
        devices_set_line(devices, offset / 4, CPU_MACHINE_SOFTWARE, value & 1);
    } else if (offset - COMPARE < 8 * harts) {
        unsigned hart = (offset - COMPARE) / 8;
        clint->compare[hart] = merge(clint->compare[hart], offset, bytes, value);
        devices_set_line(devices, hart, CPU_MACHINE_TIMER,
                         machine_time(devices) >= clint->compare[hart]);
    } else if (offset >= TIME) {
        clint->offset = merge(machine_time(devices), offset, bytes, value) - devices_time(devices);
        clint_update(devices);
    }
}
