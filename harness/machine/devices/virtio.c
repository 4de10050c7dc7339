// The virtio-mmio transport. It is as lenient as QEMU's about the order in which a driver sets it
// up.
#include "machine/devices/virtio.h"

#include "machine/devices/parts.h"

enum {
    MAGIC = 0x74726976,  // "virt"
    VENDOR = 0x554d4551, // "QEMU", which drivers check
    BLOCK_DEVICE = 2,
    USUAL_QUEUE_SIZE = 256,
    INTERRUPT_USED = 1,
    STATUS_NEEDS_RESET = 0x40,
};

enum {
    FEATURE_SEGMENT_LIMIT = 1 << 2,
    FEATURE_READ_ONLY = 1 << 5,
    FEATURE_BLOCK_SIZE = 1 << 6,
    FEATURE_FLUSH = 1 << 9,
    FEATURE_ANY_LAYOUT = 1 << 27,
    FEATURE_INDIRECT = 1 << 28,
    FEATURE_MODERN = 1 << 0, // in the second word
};

void virtio_reset(struct virtio *virtio)
{
    *virtio = (struct virtio){.alignment = FRAME_SIZE, .written.size = USUAL_QUEUE_SIZE};
}

static void drive_line(struct devices *devices, unsigned slot)
{
    plic_set_source(devices, SOURCE_VIRTIO + slot, devices->state.virtio[slot].interrupts != 0);
}

static uint32_t features(const struct devices *devices, unsigned slot)
{
    bool legacy = devices->options.legacy_virtio;
    if (devices->state.virtio[slot].features_word)
        return legacy ? 0 : FEATURE_MODERN;
    return FEATURE_SEGMENT_LIMIT | FEATURE_BLOCK_SIZE | FEATURE_FLUSH | FEATURE_INDIRECT |
           (legacy ? FEATURE_ANY_LAYOUT : 0) |
           (devices->disks[slot].file.read_only ? FEATURE_READ_ONLY : 0);
}

static uint64_t read_configuration(const struct disk *disk, uint64_t offset, unsigned bytes)
{
    const struct {
        uint64_t sectors;
        uint32_t largest_segment, most_segments, geometry, block_size, unused[9];
    } configuration = {
        .sectors = disk->sectors, .most_segments = USUAL_QUEUE_SIZE - 2, .block_size = SECTOR_SIZE};
    return bytes_at(&configuration, offsetof(__typeof__(configuration), unused[9]), offset, bytes,
                    UINT64_MAX);
}

static uint32_t read_register(const struct devices *devices, unsigned slot, uint64_t offset)
{
    const struct virtio *virtio = &devices->state.virtio[slot];
    bool legacy = devices->options.legacy_virtio, first_queue = virtio->selected_queue == 0;
    switch (offset) {
    case VIRTIO_DEVICE:
        return BLOCK_DEVICE;
    case VIRTIO_FEATURES:
        return features(devices, slot);
    case VIRTIO_QUEUE_LIMIT:
        return first_queue ? VIRTIO_LARGEST_QUEUE : 0;
    case VIRTIO_QUEUE_PAGE:
        return legacy && first_queue ? virtio->queue.descriptors >> virtio->page_shift % 32 : 0;
    case VIRTIO_QUEUE_READY:
        return first_queue && virtio->ready;
    case VIRTIO_INTERRUPTS:
        return virtio->interrupts;
    case VIRTIO_STATUS:
        return virtio->status | (virtio->fault && !legacy ? STATUS_NEEDS_RESET : 0);
    default:
        return 0;
    }
}

uint64_t virtio_read(struct devices *devices, uint64_t offset, unsigned bytes)
{
    unsigned slot = offset / VIRTIO_STRIDE;
    offset %= VIRTIO_STRIDE;
    if (offset == VIRTIO_MAGIC)
        return MAGIC;
    if (offset == VIRTIO_VERSION)
        return devices->options.legacy_virtio ? 1 : 2;
    if (offset == VIRTIO_VENDOR)
        return VENDOR;
    if (!devices->disks[slot].file.bytes)
        return 0;
    if (offset >= VIRTIO_CONFIGURATION)
        return read_configuration(&devices->disks[slot], offset - VIRTIO_CONFIGURATION, bytes);
    return bytes >= 4 ? read_register(devices, slot, offset) : 0;
}

// A legacy queue is one block: the descriptors, the available ring, and the aligned used ring.
static void lay_out_legacy_queue(struct virtio *virtio)
{
    struct virtio_queue *queue = &virtio->queue;
    uint64_t alignment = MAXIMUM(virtio->alignment, 1);
    queue->size = virtio->written.size;
    queue->available = queue->descriptors + queue->size * sizeof(struct descriptor);
    uint64_t end = queue->available + sizeof(struct ring_head) + queue->size * sizeof(uint16_t);
    queue->used = (end + alignment - 1) / alignment * alignment;
}

static void write_legacy_queue(struct virtio *virtio, uint64_t offset, uint32_t value)
{
    if (offset == VIRTIO_QUEUE_ALIGNMENT)
        virtio->alignment = value;
    else if (offset == VIRTIO_QUEUE_PAGE)
        virtio->queue.descriptors = (uint64_t)value << virtio->page_shift % 32;
    lay_out_legacy_queue(virtio);
}

static void write_modern_queue(struct virtio *virtio, uint64_t offset, uint32_t value)
{
    struct virtio_queue *written = &virtio->written;
    uint64_t pair = offset & ~UINT64_C(4), shift = (offset - pair) * 8;
    uint64_t *address = pair == VIRTIO_QUEUE_DESCRIPTORS ? &written->descriptors
                        : pair == VIRTIO_QUEUE_AVAILABLE ? &written->available
                        : pair == VIRTIO_QUEUE_USED      ? &written->used
                                                         : NULL;
    if (address)
        *address = (*address & ~((uint64_t)UINT32_MAX << shift)) | (uint64_t)value << shift;
    if (offset != VIRTIO_QUEUE_READY)
        return;
    virtio->ready = value != 0;
    written->served = virtio->queue.served;
    written->notified = virtio->queue.notified;
    if (value)
        virtio->queue = *written;
}

static void notify(struct devices *devices, struct virtio *virtio)
{
    struct virtio_queue *queue = &virtio->queue;
    struct ring_head head;
    if (!queue->descriptors || virtio->fault)
        return;
    if (!devices->owner.read_ram(devices->owner.context, queue->available, &head, sizeof head)) {
        virtio->fault = VIRTIO_OUTSIDE_RAM;
        return;
    }
    if ((uint16_t)(head.index - queue->served) > queue->size)
        virtio->fault = VIRTIO_BAD_INDEX;
    if (queue->served == queue->notified)
        virtio->due = devices_time(devices) + DEVICES_DISK_TICKS;
    queue->notified = head.index;
}

static bool write_common(struct devices *devices, unsigned slot, uint64_t offset, uint32_t value)
{
    struct virtio *virtio = &devices->state.virtio[slot];
    switch (offset) {
    case VIRTIO_FEATURES_WORD:
        virtio->features_word = value != 0;
        return true;
    case VIRTIO_PAGE_SIZE:
        virtio->page_shift = value ? (uint32_t)__builtin_ctz(value) : 0;
        return true;
    case VIRTIO_QUEUE_SELECT:
        virtio->selected_queue = value;
        return true;
    case VIRTIO_NOTIFY:
        if ((uint16_t)value == 0)
            notify(devices, virtio);
        return true;
    case VIRTIO_ACKNOWLEDGE:
        virtio->interrupts &= ~value;
        drive_line(devices, slot);
        return true;
    case VIRTIO_STATUS:
        virtio->status = value & 0xff;
        return true;
    default:
        return false;
    }
}

void virtio_write(struct devices *devices, uint64_t offset, unsigned bytes, uint64_t value)
{
    unsigned slot = offset / VIRTIO_STRIDE;
    struct virtio *virtio = &devices->state.virtio[slot];
    bool legacy = devices->options.legacy_virtio;
    offset %= VIRTIO_STRIDE;
    if (bytes == 8 && offset % 8 == 0) {
        virtio_write(devices, slot * VIRTIO_STRIDE + offset, 4, (uint32_t)value);
        virtio_write(devices, slot * VIRTIO_STRIDE + offset + 4, 4, value >> 32);
    }
    if (bytes != 4 || !devices->disks[slot].file.bytes)
        return;
    if (value == 0 && (offset == VIRTIO_STATUS || (legacy && offset == VIRTIO_QUEUE_PAGE))) {
        uint32_t page_shift = virtio->page_shift; // drivers set it once, before their first reset
        virtio_reset(virtio);
        virtio->page_shift = page_shift;
        drive_line(devices, slot);
    } else if (!write_common(devices, slot, offset, value) && virtio->selected_queue == 0) {
        if (offset == VIRTIO_QUEUE_SIZE && value >= 1 && value <= VIRTIO_LARGEST_QUEUE)
            virtio->written.size = value;
        (legacy ? write_legacy_queue : write_modern_queue)(virtio, offset, value);
    }
}

static uint64_t slot_due(const struct devices *devices, unsigned slot)
{
    const struct virtio *virtio = &devices->state.virtio[slot];
    bool busy = virtio->queue.served != virtio->queue.notified && !virtio->fault;
    return busy ? virtio->due : DEVICES_NEVER;
}

static unsigned next_slot(const struct devices *devices)
{
    unsigned next = 0;
    for (unsigned slot = 1; slot < DEVICES_SLOTS; slot++)
        if (slot_due(devices, slot) < slot_due(devices, next))
            next = slot;
    return next;
}

static void complete(struct devices *devices, unsigned slot)
{
    struct virtio *virtio = &devices->state.virtio[slot];
    bool interrupt = false;
    virtio->fault = block_serve(devices, slot, &interrupt);
    virtio->due = devices_time(devices) + DEVICES_DISK_TICKS;
    if (interrupt) {
        virtio->interrupts |= INTERRUPT_USED;
        drive_line(devices, slot);
    }
}

uint64_t devices_disk_due(const struct devices *devices)
{
    return slot_due(devices, next_slot(devices));
}

bool devices_finish_disk(struct devices *devices)
{
    unsigned slot = next_slot(devices);
    if (slot_due(devices, slot) == DEVICES_NEVER)
        return false;
    complete(devices, slot);
    return true;
}

void virtio_update(struct devices *devices)
{
    uint64_t now = devices_time(devices);
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++)
        if (slot_due(devices, slot) != DEVICES_NEVER && slot_due(devices, slot) <= now)
            complete(devices, slot);
}

const char *devices_disk_fault(const struct devices *devices)
{
    static const char *const clauses[VIRTIO_FAULT_COUNT] = {
        [VIRTIO_OUTSIDE_RAM] = "its driver gave it an address that is not in RAM",
        [VIRTIO_BAD_INDEX] = "its driver gave it an index beyond the queue",
        [VIRTIO_ENDLESS_CHAIN] = "its driver gave it descriptors that form a loop",
        [VIRTIO_BAD_CHAIN] = "its driver gave it descriptors that are not a request",
    };
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++)
        if (devices->state.virtio[slot].fault)
            return clauses[devices->state.virtio[slot].fault % VIRTIO_FAULT_COUNT];
    return NULL;
}
