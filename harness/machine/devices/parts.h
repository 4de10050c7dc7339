// What the files of this folder share: the map of the machine, and each device's state and
// registers.
#pragma once

#include "machine/devices/disk.h"

enum {
    FINISHER_BASE = 0x100000,
    RTC_BASE = 0x101000,
    CLINT_BASE = 0x2000000,
    PLIC_BASE = 0xc000000,
    PLIC_SIZE = 0x600000,
    UART_BASE = 0x10000000,
    VIRTIO_BASE = 0x10001000,
    VIRTIO_STRIDE = 0x1000,
    PCI_PORTS_BASE = 0x3000000,
    PCI_PORTS_SIZE = 0x10000,
    PCI_CONFIGURATION_BASE = 0x30000000,
    PCI_CONFIGURATION_SIZE = 0x10000000,
    PCI_MEMORY_BASE = 0x40000000,
    PCI_MEMORY_SIZE = 0x40000000,
};

enum {
    FINISHER_FAIL = 0x3333,
    FINISHER_PASS = 0x5555,
    FINISHER_RESET = 0x7777,
};

// The inputs of the PLIC.
enum {
    SOURCE_VIRTIO = 1, // slot 0; the others follow
    SOURCE_UART = 10,
    SOURCE_RTC = 11,
    SOURCE_LIMIT = 96,
};

struct clint {
    uint64_t compare[CPU_HART_LIMIT];
    uint64_t offset; // of mtime from the owner's time, once the guest has written it
};

// Context 2N is hart N in M mode, and the next is that hart in S mode.
struct plic {
    uint8_t priority[SOURCE_LIMIT], threshold[2 * CPU_HART_LIMIT];
    uint32_t enabled[2 * CPU_HART_LIMIT][SOURCE_LIMIT / 32];
    uint32_t pending, claimed; // only the first 32 sources have anything attached
};

struct uart {
    uint8_t enabled, fifo_control, line_control, modem_control, scratch, divisor[2];
    bool emptied; // the transmitter has become empty, and the guest has not yet read that cause
    uint16_t first, waiting;
    uint8_t input[DEVICES_INPUT_LIMIT];
};

struct rtc {
    uint64_t offset, alarm; // in nanoseconds
    uint32_t time_high, alarm_high;
    bool armed, enabled, rang;
};

enum virtio_fault {
    VIRTIO_WORKS,
    VIRTIO_OUTSIDE_RAM,
    VIRTIO_BAD_INDEX,
    VIRTIO_ENDLESS_CHAIN,
    VIRTIO_BAD_CHAIN,
    VIRTIO_FAULT_COUNT
};

struct virtio_queue {
    uint64_t descriptors, available, used; // physical addresses; no descriptors means no queue
    uint32_t size;
    uint16_t served, notified; // positions in the available ring
};

struct virtio {
    uint32_t status, interrupts, features_word, selected_queue, page_shift, alignment, ready;
    uint32_t fault;                     // an enum virtio_fault
    struct virtio_queue written, queue; // a modern driver's addresses count once it says "ready"
    uint64_t due;                       // of the request at `served`, if that is not `notified`
};

// It holds no pointer, so a copy is a snapshot.
struct devices_state {
    struct devices_boot boot;
    uint32_t lines[CPU_HART_LIMIT]; // 1 << line for each that is raised
    struct clint clint;
    struct plic plic;
    struct uart uart;
    struct rtc rtc;
    struct virtio virtio[DEVICES_SLOTS];
};

struct devices {
    struct devices_options options;
    struct devices_owner owner;
    struct devices_state state;
    struct disk disks[DEVICES_SLOTS];
    struct text output;
    uint8_t rom[FRAME_SIZE];
};

static inline uint64_t devices_time(const struct devices *devices)
{
    return devices->owner.time(devices->owner.context);
}

void devices_set_line(struct devices *devices, unsigned hart, enum cpu_interrupt line, bool raised);

// Each device's registers, by their offset. The bus has checked the size and the alignment, and
// cuts what is read to the size.
typedef uint64_t device_reader(struct devices *devices, uint64_t offset, unsigned bytes);
typedef void device_writer(struct devices *devices, uint64_t offset, unsigned bytes,
                           uint64_t value);

device_reader clint_read, plic_read, uart_read, rtc_read, virtio_read;
device_writer clint_write, plic_write, uart_write, rtc_write, virtio_write;

void clint_update(struct devices *devices);
uint64_t clint_due(const struct devices *devices, unsigned hart);

// As in QEMU, a source becomes pending each time that it is set high, and not by staying high.
void plic_set_source(struct devices *devices, unsigned source, bool high);

void uart_reset(struct uart *uart);

void rtc_update(struct devices *devices);
uint64_t rtc_due(const struct devices *devices);

void virtio_reset(struct virtio *virtio);
void virtio_update(struct devices *devices);

// Serves the slot's next request and puts it in the used ring. `*interrupt` is whether the driver
// wants to hear of that.
enum virtio_fault block_serve(struct devices *devices, unsigned slot, bool *interrupt);

// The `bytes` bytes at `offset` of a little-endian structure; `beyond` if they are not all in it.
uint64_t bytes_at(const void *structure, size_t size, uint64_t offset, unsigned bytes,
                  uint64_t beyond);
