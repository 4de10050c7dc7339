#include "backends/image/clock.h"

enum {
    CLINT_COMPARE = 0x2004000,
    SHORTEST_JUMP = DEVICES_TICKS_A_SECOND / 100, // when no timer is set
    LONGEST_JUMP = DEVICES_TICKS_A_SECOND * 10,   // a timer beyond this counts as not set
};

// The ticks until a timer that is due then fires, or 0.
static uint64_t distance(const struct board *board, uint64_t due)
{
    uint64_t now = cpu_time(board->cpu);
    return due > now && due - now <= LONGEST_JUMP ? due - now : 0;
}

static void put_off(struct board *board, unsigned hart, uint64_t ticks)
{
    uint64_t place = CLINT_COMPARE + hart * sizeof ticks, compare;
    if (distance(board, cpu_timer_due(board->cpu, hart)))
        board->harts[hart]->stimecmp += ticks;
    if (distance(board, devices_timer_due(board->devices, hart)) &&
        devices_read(board->devices, place, sizeof compare, &compare))
        devices_write(board->devices, place, sizeof compare, compare + ticks);
}

void clock_fire(struct board *board, unsigned harts)
{
    uint64_t ticks = 0;
    for (unsigned hart = 0; hart < board->hart_count; hart++) {
        uint64_t own = distance(board, cpu_timer_due(board->cpu, hart))
                           ?: distance(board, devices_timer_due(board->devices, hart));
        if (harts >> hart & 1)
            ticks = MAXIMUM(ticks, own);
    }
    ticks = ticks ?: SHORTEST_JUMP;
    for (unsigned hart = 0; hart < board->hart_count; hart++)
        if (!(harts >> hart & 1))
            put_off(board, hart, ticks);
    cpu_set_time(board->cpu, cpu_time(board->cpu) + ticks);
    devices_update(board->devices);
}

bool clock_feign(struct board *board, unsigned hart)
{
    if (cpu_timer_due(board->cpu, hart) != UINT64_MAX ||
        distance(board, devices_timer_due(board->devices, hart)))
        return false;
    uint64_t compare = board->harts[hart]->stimecmp;
    board->harts[hart]->stimecmp = 0;
    board->harts[hart]->mip |= 1 << CPU_SUPERVISOR_TIMER;
    bool is_taken = cpu_take_interrupt(board->cpu, hart);
    board->harts[hart]->mip &= ~(uint64_t)(1 << CPU_SUPERVISOR_TIMER);
    board->harts[hart]->stimecmp = compare;
    return is_taken;
}
