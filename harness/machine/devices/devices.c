#include "machine/devices/parts.h"

#include <string.h>

enum {
    ANY_SIZE = 1 | 2 | 4 | 8
};

uint64_t bytes_at(const void *structure, size_t size, uint64_t offset, unsigned bytes,
                  uint64_t beyond)
{
    uint64_t value = 0;
    if (offset + bytes > size)
        return beyond;
    memcpy(&value, (const uint8_t *)structure + offset, bytes);
    return value;
}

static uint64_t read_rom(struct devices *devices, uint64_t offset, unsigned bytes)
{
    return bytes_at(devices->rom, sizeof devices->rom, offset, bytes, 0);
}

static uint64_t read_zeroes(struct devices *devices, uint64_t offset, unsigned bytes)
{
    (void)devices, (void)offset, (void)bytes;
    return 0;
}

static uint64_t read_ones(struct devices *devices, uint64_t offset, unsigned bytes)
{
    return ~read_zeroes(devices, offset, bytes);
}

// The only function on the bus is the host bridge. Where there is none, all bits read as ones.
static uint64_t read_pci(struct devices *devices, uint64_t offset, unsigned bytes)
{
    static const uint32_t bridge[64] = {[0] = 0x00081b36, [2] = 0x06000000, [11] = 0x11001af4};
    (void)devices;
    return bytes_at(bridge, sizeof bridge, offset, bytes, UINT64_MAX);
}

static void write_finisher(struct devices *devices, uint64_t offset, unsigned bytes, uint64_t value)
{
    (void)bytes;
    const struct devices_owner *owner = &devices->owner;
    unsigned command = offset == 0 ? value & 0xffff : 0;
    if (command == FINISHER_PASS || command == FINISHER_FAIL)
        owner->power(owner->context, DEVICES_POWER_OFF, command == FINISHER_FAIL ? value >> 16 : 0);
    if (command == FINISHER_RESET)
        owner->power(owner->context, DEVICES_REBOOT, 0);
}

static const struct region {
    uint64_t base, size;
    uint64_t used;  // if not 0, only this many bytes at the start of each frame answer
    unsigned sizes; // the sum of the sizes that an access may have
    device_reader *read;
    device_writer *write; // NULL ignores writes
    const char *absent;
} regions[] = {
    {UART_BASE, 8, 0, ANY_SIZE, uart_read, uart_write, NULL},
    {VIRTIO_BASE, DEVICES_SLOTS *VIRTIO_STRIDE, 0x200, ANY_SIZE, virtio_read, virtio_write, NULL},
    {PLIC_BASE, PLIC_SIZE, 0, 4, plic_read, plic_write, NULL},
    {CLINT_BASE, 0xc000, 0, 4 | 8, clint_read, clint_write, NULL},
    {DEVICES_RESET_ADDRESS, 0xf000, 0, ANY_SIZE, read_rom, NULL, NULL},
    {FINISHER_BASE, 0x1000, 0, 2 | 4, read_zeroes, write_finisher, NULL},
    {RTC_BASE, 0x24, 0, 4, rtc_read, rtc_write, NULL},
    {PCI_CONFIGURATION_BASE, PCI_CONFIGURATION_SIZE, 0, ANY_SIZE, read_pci, NULL, NULL},
    {PCI_PORTS_BASE, PCI_PORTS_SIZE, 0, ANY_SIZE, read_ones, NULL, "a PCI device's ports"},
    {PCI_MEMORY_BASE, PCI_MEMORY_SIZE, 0, ANY_SIZE, read_ones, NULL, "a PCI device's memory"},
    {0x400000000, 0x400000000, 0, ANY_SIZE, read_ones, NULL, "a PCI device's memory"},
    // A driver that finds no signature here goes on without it.
    {0x10100000, 0x18, 0, ANY_SIZE, read_zeroes, NULL, "the firmware configuration device"},
    {0x20000000, 0x4000000, 0, 0, NULL, NULL, "flash memory"},
    {0x4000000, 0x2000000, 0, 0, NULL, NULL, "a device on the platform bus"},
};

static const struct region *region_at(uint64_t physical)
{
    for (const struct region *region = regions; region < regions + COUNT_OF(regions); region++)
        if (physical - region->base < region->size)
            return !region->used || physical % FRAME_SIZE < region->used ? region : NULL;
    return NULL;
}

bool devices_has(uint64_t physical)
{
    const struct region *region = region_at(physical);
    return region && region->read;
}

const char *devices_absent_name(uint64_t physical)
{
    const struct region *region = region_at(physical);
    return region ? region->absent : NULL;
}

static const struct region *region_for(uint64_t physical, unsigned bytes)
{
    const struct region *region = region_at(physical);
    bool legal = region && (region->sizes & bytes) && (bytes & (bytes - 1)) == 0;
    return legal && (physical % bytes == 0 || region->sizes == ANY_SIZE) ? region : NULL;
}

static uint64_t cut(uint64_t value, unsigned bytes)
{
    return value & UINT64_MAX >> (64 - 8 * bytes);
}

bool devices_read(struct devices *devices, uint64_t physical, unsigned bytes, uint64_t *value)
{
    const struct region *region = region_for(physical, bytes);
    if (region)
        *value = cut(region->read(devices, physical - region->base, bytes), bytes);
    return region != NULL;
}

bool devices_write(struct devices *devices, uint64_t physical, unsigned bytes, uint64_t value)
{
    const struct region *region = region_for(physical, bytes);
    if (region && region->write)
        region->write(devices, physical - region->base, bytes, cut(value, bytes));
    return region != NULL;
}

void devices_set_line(struct devices *devices, unsigned hart, enum cpu_interrupt line, bool raised)
{
    uint32_t *lines = &devices->state.lines[hart];
    if ((*lines >> line & 1) == raised)
        return;
    *lines ^= 1U << line;
    devices->owner.set_line(devices->owner.context, hart, line, raised);
}

struct devices *devices_create(const struct devices_options *options,
                               const struct devices_owner *owner)
{
    if (options->harts < 1 || options->harts > CPU_HART_LIMIT)
        fatal("a machine has 1 to %d harts, not %u", CPU_HART_LIMIT, options->harts);
    struct devices *devices = memory_zeroed(1, sizeof *devices);
    devices->options = *options;
    devices->owner = *owner;
    uart_reset(&devices->state.uart);
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++) {
        disk_open(&devices->disks[slot], &options->disks[slot]);
        virtio_reset(&devices->state.virtio[slot]);
    }
    return devices;
}

void devices_destroy(struct devices *devices)
{
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++)
        disk_close(&devices->disks[slot]);
    text_free(&devices->output);
    free(devices);
}

void devices_set_boot(struct devices *devices, const struct devices_boot *boot)
{
    enum {
        OPENSBI_MAGIC = 0x4942534f,
        OPENSBI_VERSION = 2,
        RECORD_WORDS = 6, // the last two, options and the hart that boots, are 0
    };
    size_t word = devices->options.xlen / 8;
    uint32_t width = word == 8 ? 0x3000 : 0x2000; // makes a load ld or lw
    const struct {
        uint32_t code[6];
        uint64_t start, device_tree;
    } head = {
        {
            0x00000297,         // auipc t0, 0
            0x02828613,         // addi a2, t0, 40
            0xf1402573,         // csrr a0, mhartid
            0x02028583 | width, // load a1, 32(t0)
            0x01828283 | width, // load t0, 24(t0)
            0x00028067,         // jr t0
        },
        DEVICES_RAM_BASE,
        boot->device_tree,
    };
    uint64_t record[RECORD_WORDS] = {OPENSBI_MAGIC, OPENSBI_VERSION, boot->kernel, CPU_SUPERVISOR};
    memcpy(devices->rom, &head, sizeof head);
    for (size_t i = 0; i < RECORD_WORDS; i++)
        memcpy(devices->rom + sizeof head + i * word, &record[i], word);
    devices->state.boot = *boot;
}

uint8_t *devices_rom(struct devices *devices)
{
    return devices->rom;
}

uint64_t devices_timer_due(const struct devices *devices, unsigned hart)
{
    uint64_t timer = clint_due(devices, hart), alarm = hart == 0 ? rtc_due(devices) : DEVICES_NEVER;
    return MINIMUM(timer, alarm);
}

void devices_update(struct devices *devices)
{
    clint_update(devices);
    rtc_update(devices);
    virtio_update(devices);
}
