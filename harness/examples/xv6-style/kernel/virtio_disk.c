// A virtio 1 block device on the memory-mapped transport. It has one request at a time. vmfuzz's
// host back end replaces this file.
#include "defs.h"
#include "fs.h"

#define REGISTER(offset) (*(volatile uint *)(DISK_BASE + (offset)))

// Offsets of registers. An address is two of them, the low half first.
enum {
    VERSION = 0x04,
    DEVICE_KIND = 0x08,
    FEATURES = 0x20,
    FEATURES_WORD = 0x24,
    QUEUE_CHOICE = 0x30,
    QUEUE_LENGTH = 0x38,
    QUEUE_READY = 0x44,
    QUEUE_NOTIFY = 0x50,
    INTERRUPT_CAUSES = 0x60,
    INTERRUPT_ANSWER = 0x64,
    STATUS = 0x70,
    DESCRIPTORS_ADDRESS = 0x80,
    OFFERS_ADDRESS = 0x90,
    ANSWERS_ADDRESS = 0xa0,
    SECTORS = 0x100,
};

enum {
    MODERN_VERSION = 2,
    BLOCK_DEVICE = 2,
    FEATURE_VERSION_1 = 1, // in word 1
    STATUS_HAS_DRIVER = 1 | 2,
    STATUS_RUNNING = 4,
    STATUS_FEATURES_AGREED = 8,
    HAS_NEXT = 1,
    DEVICE_WRITES = 2,
    SECTOR_SIZE = 512,
    SLOTS = 4,
};

// What the device reads and writes. A request is always descriptors 0, 1 and 2.
static volatile struct {
    _Alignas(16) struct {
        uint64 address;
        uint length;
        unsigned short flags, next;
    } descriptors[SLOTS];
    struct {
        unsigned short flags, count, first_descriptors[SLOTS], unused;
    } offers;
    struct {
        unsigned short flags, count;
        uint entries[SLOTS][2], unused;
    } answers;
    struct {
        uint writes, unused;
        uint64 sector;
    } header;
    char failed;
} queue;

static struct sleeplock turn; // for the whole of a request
static struct spinlock lock;
static int done; // the request has been answered, and its maker has not seen that yet
static unsigned short answers_seen;

static void set_address(uint offset, volatile void *address)
{
    REGISTER(offset) = (uint)(uint64)address;
    REGISTER(offset + 4) = (uint64)address >> 32;
}

static void describe(int slot, volatile void *address, uint length, int flags)
{
    queue.descriptors[slot].address = (uint64)address;
    queue.descriptors[slot].length = length;
    queue.descriptors[slot].flags = flags;
    queue.descriptors[slot].next = slot + 1;
}

void disk_start(void)
{
    if (REGISTER(VERSION) != MODERN_VERSION || REGISTER(DEVICE_KIND) != BLOCK_DEVICE)
        panic("there is no virtio 1 disk");
    REGISTER(STATUS) = 0;
    REGISTER(STATUS) = STATUS_HAS_DRIVER;
    REGISTER(FEATURES_WORD) = 1;
    REGISTER(FEATURES) = FEATURE_VERSION_1;
    REGISTER(STATUS) = STATUS_HAS_DRIVER | STATUS_FEATURES_AGREED;
    if (!(REGISTER(STATUS) & STATUS_FEATURES_AGREED))
        panic("the disk refuses this driver");
    REGISTER(QUEUE_CHOICE) = 0;
    REGISTER(QUEUE_LENGTH) = SLOTS;
    set_address(DESCRIPTORS_ADDRESS, queue.descriptors);
    set_address(OFFERS_ADDRESS, &queue.offers);
    set_address(ANSWERS_ADDRESS, &queue.answers);
    REGISTER(QUEUE_READY) = 1;
    REGISTER(STATUS) = STATUS_HAS_DRIVER | STATUS_FEATURES_AGREED | STATUS_RUNNING;
}

uint disk_blocks(void)
{
    return REGISTER(SECTORS) / (BSIZE / SECTOR_SIZE);
}

// Sleeps until it is done. The bytes must be at their physical address, so not on a kernel stack.
void disk_transfer(int writes, uint block, void *bytes, uint length)
{
    acquiresleep(&turn);
    acquire(&lock);
    queue.header.writes = writes;
    queue.header.sector = (uint64)block * (BSIZE / SECTOR_SIZE);
    describe(0, &queue.header, sizeof queue.header, HAS_NEXT);
    describe(1, bytes, length, HAS_NEXT | (writes ? 0 : DEVICE_WRITES));
    describe(2, &queue.failed, 1, DEVICE_WRITES);
    device_fence();
    queue.offers.count++;
    device_fence();
    REGISTER(QUEUE_NOTIFY) = 0;
    while (!done)
        sleep(&done, &lock);
    done = 0;
    device_fence();
    if (queue.failed)
        panic("the disk has failed");
    release(&lock);
    releasesleep(&turn);
}

void disk_interrupt(void)
{
    acquire(&lock);
    REGISTER(INTERRUPT_ANSWER) = REGISTER(INTERRUPT_CAUSES);
    device_fence();
    if (answers_seen != queue.answers.count) {
        answers_seen++;
        done = 1;
        wakeup(&done);
    }
    release(&lock);
}
