// QEMU's virt machine, without its harts and its RAM: the reset ROM, CLINT, PLIC, 16550, test
// finisher, real-time clock, virtio disks and an empty PCI bus. It is deterministic, and nothing
// that a guest does makes a call take longer than copying one disk.
#pragma once

#include "base/text.h"
#include "machine/cpu/cpu.h"

#define DEVICES_RAM_BASE UINT64_C(0x80000000)
#define DEVICES_NEVER UINT64_MAX

enum {
    DEVICES_RESET_ADDRESS = 0x1000, // every hart starts here, in the ROM
    DEVICES_SLOTS = 8,              // of virtio-mmio
    DEVICES_TICKS_A_SECOND = 10000000,
    DEVICES_DISK_TICKS = 2000, // a disk serves one request at a time, and each takes this long
    DEVICES_INPUT_LIMIT = 512,
    DEVICES_OUTPUT_LIMIT = 65536,
};

enum devices_power {
    DEVICES_POWER_OFF, // with a status that is 0 unless the guest reports a failure
    DEVICES_REBOOT,
};

// All are needed. None may call a function of this header.
struct devices_owner {
    void *context;
    uint64_t (*time)(void *context); // in ticks; it goes back only with a restored snapshot

    // They return false unless all of the bytes are RAM.
    bool (*read_ram)(void *context, uint64_t physical, void *bytes, size_t length);
    bool (*write_ram)(void *context, uint64_t physical, const void *bytes, size_t length);

    // Called when a line changes. All start low.
    void (*set_line)(void *context, unsigned hart, enum cpu_interrupt line, bool raised);
    void (*power)(void *context, enum devices_power event, unsigned status);
};

// The devices never write to these bytes, which must outlive them.
struct devices_disk {
    const void *bytes; // NULL for an empty slot
    size_t size;
    bool read_only;
};

struct devices_options {
    unsigned xlen, harts; // at most CPU_HART_LIMIT
    bool legacy_virtio;
    struct devices_disk disks[DEVICES_SLOTS];
};

struct devices;

struct devices *devices_create(const struct devices_options *options,
                               const struct devices_owner *owner);
void devices_destroy(struct devices *devices);

// Booting

// What the loader has decided. The ROM jumps to the start of RAM with the hart's number in a0, the
// device tree in a1, and in a2 the record that tells OpenSBI where the kernel is.
struct devices_boot {
    uint64_t kernel, device_tree;
};

void devices_set_boot(struct devices *devices, const struct devices_boot *boot);

// The frame at DEVICES_RESET_ADDRESS, for the CPU to fetch from. Loads and stores there go to
// devices_read and devices_write. The pointer is good until the devices are destroyed.
uint8_t *devices_rom(struct devices *devices);

// The bus

// Whether a device answers at the address.
bool devices_has(uint64_t physical);

// Accesses of 1, 2, 4 or 8 bytes. They return false where QEMU gives an access fault, and where it
// has a device that is missing here. A write may change the times that are due.
bool devices_read(struct devices *devices, uint64_t physical, unsigned bytes, uint64_t *value);
bool devices_write(struct devices *devices, uint64_t physical, unsigned bytes, uint64_t value);

// What QEMU has or may have at the address and this machine lacks, as "flash memory"; or NULL.
const char *devices_absent_name(uint64_t physical);

// Time

// When the hart's machine timer will raise its line; DEVICES_NEVER if it already has. The clock's
// alarm counts as a timer of hart 0.
uint64_t devices_timer_due(const struct devices *devices, unsigned hart);

// When the next disk request will be complete, or DEVICES_NEVER.
uint64_t devices_disk_due(const struct devices *devices);

// Does what is due by now. Timers and disks act at no other moment, except that a write to the
// CLINT takes effect at once.
void devices_update(struct devices *devices);

// Completes the next disk request now, whatever the time. Returns false if there is none.
bool devices_finish_disk(struct devices *devices);

// Why a disk has stopped serving its driver, as a clause; or NULL.
const char *devices_disk_fault(const struct devices *devices);

// The console

// Returns how many of the bytes there was room for.
size_t devices_type(struct devices *devices, const void *bytes, size_t length);

// What was printed since the last clearing or restoring. Beyond DEVICES_OUTPUT_LIMIT, the older
// half is dropped.
const struct text *devices_output(const struct devices *devices);
void devices_clear_output(struct devices *devices);

// Snapshots

struct devices_snapshot;

// The caller frees it with free(). Snapshots nest: restoring one makes all later ones useless.
struct devices_snapshot *devices_snapshot(struct devices *devices);

// Takes time in proportion to the sectors written since, and sets the lines that differ.
void devices_restore(struct devices *devices, const struct devices_snapshot *snapshot);
