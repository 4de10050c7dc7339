// The registers and structures of virtio-mmio and of its block device, by the virtio specification.
#pragma once

#include <stdint.h>

enum {
    VIRTIO_MAGIC = 0x000,
    VIRTIO_VERSION = 0x004,
    VIRTIO_DEVICE = 0x008,
    VIRTIO_VENDOR = 0x00c,
    VIRTIO_FEATURES = 0x010,
    VIRTIO_FEATURES_WORD = 0x014,
    VIRTIO_PAGE_SIZE = 0x028, // legacy
    VIRTIO_QUEUE_SELECT = 0x030,
    VIRTIO_QUEUE_LIMIT = 0x034,
    VIRTIO_QUEUE_SIZE = 0x038,
    VIRTIO_QUEUE_ALIGNMENT = 0x03c, // legacy
    VIRTIO_QUEUE_PAGE = 0x040,      // legacy
    VIRTIO_QUEUE_READY = 0x044,     // modern
    VIRTIO_NOTIFY = 0x050,
    VIRTIO_INTERRUPTS = 0x060,
    VIRTIO_ACKNOWLEDGE = 0x064,
    VIRTIO_STATUS = 0x070,
    VIRTIO_QUEUE_DESCRIPTORS = 0x080, // modern: these three have a low and a high half
    VIRTIO_QUEUE_AVAILABLE = 0x090,
    VIRTIO_QUEUE_USED = 0x0a0,
    VIRTIO_CONFIGURATION = 0x100,
};

enum {
    VIRTIO_LARGEST_QUEUE = 1024
};

enum {
    DESCRIPTOR_HAS_NEXT = 1,
    DESCRIPTOR_WRITABLE = 2,
    DESCRIPTOR_INDIRECT = 4,
};

struct descriptor {
    uint64_t address;
    uint32_t length;
    uint16_t flags, next;
};

// Each ring starts with this. Then come 16-bit descriptor numbers, or used elements.
struct ring_head {
    uint16_t flags, index;
};

enum {
    RING_NO_INTERRUPT = 1
};

struct used_element {
    uint32_t descriptor, length;
};

struct block_header {
    uint32_t type, reserved;
    uint64_t sector;
};

enum {
    BLOCK_READ = 0,
    BLOCK_WRITE = 1,
    BLOCK_FLUSH = 4,
    BLOCK_IDENTIFY = 8,
};

enum {
    BLOCK_DONE,
    BLOCK_FAILED,
    BLOCK_UNSUPPORTED,
};
