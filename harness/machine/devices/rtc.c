// The goldfish real-time clock. It counts nanoseconds, and every boot is on 1 January 2020.
#include "machine/devices/parts.h"

#define BOOT_NANOSECONDS UINT64_C(1577836800000000000)

enum {
    TIME_LOW = 0x00, // reading it latches the high half
    TIME_HIGH = 0x04,
    ALARM_LOW = 0x08, // writing it arms the alarm
    ALARM_HIGH = 0x0c,
    INTERRUPT_ENABLED = 0x10,
    CLEAR_ALARM = 0x14,
    ALARM_STATUS = 0x18,
    CLEAR_INTERRUPT = 0x1c,
    TICK_NANOSECONDS = 1000000000 / DEVICES_TICKS_A_SECOND,
};

static uint64_t nanoseconds(const struct devices *devices)
{
    return BOOT_NANOSECONDS + devices_time(devices) * TICK_NANOSECONDS + devices->state.rtc.offset;
}

static void drive_line(struct devices *devices)
{
    plic_set_source(devices, SOURCE_RTC, devices->state.rtc.rang && devices->state.rtc.enabled);
}

void rtc_update(struct devices *devices)
{
    struct rtc *rtc = &devices->state.rtc;
    if (!rtc->armed || nanoseconds(devices) < rtc->alarm)
        return;
    rtc->armed = false;
    rtc->rang = true;
    drive_line(devices);
}

uint64_t rtc_due(const struct devices *devices)
{
    const struct rtc *rtc = &devices->state.rtc;
    if (!rtc->armed)
        return DEVICES_NEVER;
    uint64_t now = nanoseconds(devices);
    return devices_time(devices) +
           (rtc->alarm > now ? (rtc->alarm - now - 1) / TICK_NANOSECONDS + 1 : 0);
}

uint64_t rtc_read(struct devices *devices, uint64_t offset, unsigned bytes)
{
    (void)bytes;
    struct rtc *rtc = &devices->state.rtc;
    switch (offset) {
    case TIME_LOW:
        rtc->time_high = nanoseconds(devices) >> 32;
        return nanoseconds(devices);
    case TIME_HIGH:
        return rtc->time_high;
    case ALARM_LOW:
        return rtc->alarm;
    case ALARM_HIGH:
        return rtc->alarm_high;
    case INTERRUPT_ENABLED:
        return rtc->enabled;
    case ALARM_STATUS:
        return rtc->armed;
    default:
        return 0;
    }
}

void rtc_write(struct devices *devices, uint64_t offset, unsigned bytes, uint64_t value)
{
    (void)bytes;
    struct rtc *rtc = &devices->state.rtc;
    if (offset == TIME_LOW) {
        rtc->offset += value - (uint32_t)nanoseconds(devices);
    } else if (offset == TIME_HIGH) {
        rtc->offset += (value - (nanoseconds(devices) >> 32)) << 32;
    } else if (offset == ALARM_LOW) {
        rtc->alarm = (uint64_t)rtc->alarm_high << 32 | value;
        rtc->armed = true;
        rtc_update(devices);
    } else if (offset == ALARM_HIGH) {
        rtc->alarm_high = value;
    } else if (offset == INTERRUPT_ENABLED) {
        rtc->enabled = value & 1;
        drive_line(devices);
    } else if (offset == CLEAR_ALARM) {
        rtc->armed = false;
    } else if (offset == CLEAR_INTERRUPT) {
        rtc->rang = false;
        drive_line(devices);
    }
}
