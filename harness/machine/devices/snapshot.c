#include "machine/devices/parts.h"

#include <string.h>

struct devices_snapshot {
    struct devices_state state;
    size_t marks[DEVICES_SLOTS];
};

struct devices_snapshot *devices_snapshot(struct devices *devices)
{
    struct devices_snapshot *snapshot = memory_zeroed(1, sizeof *snapshot);
    memcpy(&snapshot->state, &devices->state, sizeof snapshot->state);
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++)
        snapshot->marks[slot] = disk_mark(&devices->disks[slot]);
    return snapshot;
}

void devices_restore(struct devices *devices, const struct devices_snapshot *snapshot)
{
    static const enum cpu_interrupt lines[] = {CPU_MACHINE_SOFTWARE, CPU_MACHINE_TIMER,
                                               CPU_SUPERVISOR_EXTERNAL, CPU_MACHINE_EXTERNAL};
    const struct devices_state *state = &snapshot->state;
    for (unsigned hart = 0; hart < devices->options.harts; hart++)
        for (size_t i = 0; i < COUNT_OF(lines); i++)
            devices_set_line(devices, hart, lines[i], state->lines[hart] >> lines[i] & 1);
    devices_set_boot(devices, &state->boot);
    memcpy(&devices->state, state, sizeof *state);
    devices_clear_output(devices);
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++)
        disk_go_back(&devices->disks[slot], snapshot->marks[slot]);
}
