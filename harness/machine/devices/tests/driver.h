// A driver for the disk in slot 0. It has one request in flight, in the first frames of RAM.
#pragma once

#include "machine/devices/tests/board.h"
#include "machine/devices/virtio.h"

#include <string.h>

enum {
    DRIVER_SLOT = 0x10001000,
    DRIVER_QUEUE_SIZE = 8,

    // Offsets in RAM. The rings lie as a legacy queue has them.
    DRIVER_AVAILABLE = DRIVER_QUEUE_SIZE * sizeof(struct descriptor),
    DRIVER_HEADER = 0x100,
    DRIVER_STATUS = 0x110,
    DRIVER_TABLE = 0x120, // for indirect descriptors
    DRIVER_DATA = 0x200,
    DRIVER_USED = 0x1000,
    DRIVER_RAM = 0x2000,
};

static inline void driver_start(struct board *board)
{
    static const uint32_t writes[][2] = {
        {VIRTIO_STATUS, 3},
        {VIRTIO_PAGE_SIZE, FRAME_SIZE},
        {VIRTIO_QUEUE_SIZE, DRIVER_QUEUE_SIZE},
        {VIRTIO_QUEUE_PAGE, DEVICES_RAM_BASE / FRAME_SIZE},
        {VIRTIO_QUEUE_DESCRIPTORS, DEVICES_RAM_BASE},
        {VIRTIO_QUEUE_AVAILABLE, DEVICES_RAM_BASE + DRIVER_AVAILABLE},
        {VIRTIO_QUEUE_USED, DEVICES_RAM_BASE + DRIVER_USED},
        {VIRTIO_QUEUE_READY, 1},
        {VIRTIO_STATUS, 7},
    };
    for (size_t i = 0; i < sizeof writes / sizeof writes[0]; i++)
        board_write(board, DRIVER_SLOT + writes[i][0], 4, writes[i][1]);
}

static inline struct ring_head *driver_ring(struct board *board, size_t offset)
{
    return (struct ring_head *)(board->ram + offset);
}

// Returns the request's three descriptors, which may be changed until it is submitted.
static inline struct descriptor *driver_prepare(struct board *board, uint32_t type, uint64_t sector,
                                                uint32_t length)
{
    struct descriptor chain[] = {
        {DEVICES_RAM_BASE + DRIVER_HEADER, sizeof(struct block_header), DESCRIPTOR_HAS_NEXT, 1},
        {DEVICES_RAM_BASE + DRIVER_DATA, length,
         DESCRIPTOR_HAS_NEXT | (type == BLOCK_WRITE ? 0 : DESCRIPTOR_WRITABLE), 2},
        {DEVICES_RAM_BASE + DRIVER_STATUS, 1, DESCRIPTOR_WRITABLE, 0},
    };
    memcpy(board->ram + DRIVER_HEADER, &(struct block_header){type, 0, sector},
           sizeof(struct block_header));
    board->ram[DRIVER_STATUS] = 0xff;
    return memcpy(board->ram, chain, sizeof chain);
}

static inline void driver_submit(struct board *board)
{
    driver_ring(board, DRIVER_AVAILABLE)->index++;
    board_write(board, DRIVER_SLOT + VIRTIO_NOTIFY, 4, 0);
}

// Returns the status.
static inline uint8_t driver_request(struct board *board, uint32_t type, uint64_t sector,
                                     uint32_t length)
{
    driver_prepare(board, type, sector, length);
    driver_submit(board);
    devices_finish_disk(board->devices);
    return board->ram[DRIVER_STATUS];
}
