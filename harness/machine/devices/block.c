// Serves one request from a disk's queue. All that it reads there is the guest's, and may be
// anything.
#include "machine/devices/parts.h"
#include "machine/devices/virtio.h"

// A run of descriptors, read or written as one stream of bytes.
struct stream {
    struct descriptor *next;
    uint64_t left;
};

struct request {
    const struct devices_owner *owner;
    enum virtio_fault fault; // the first; once it is set, RAM is left alone
    struct stream from_driver, to_driver;
    struct descriptor *parts; // with room for VIRTIO_LARGEST_QUEUE
    unsigned count;
};

static void fail(struct request *request, enum virtio_fault fault)
{
    request->fault = request->fault ? request->fault : fault;
}

static void access_ram(struct request *request, bool write, uint64_t physical, void *bytes,
                       size_t length)
{
    const struct devices_owner *owner = request->owner;
    if (request->fault || length == 0)
        return;
    if (physical + length < physical ||
        !(write ? owner->write_ram(owner->context, physical, bytes, length)
                : owner->read_ram(owner->context, physical, bytes, length)))
        fail(request, VIRTIO_OUTSIDE_RAM);
}

static void add_part(struct request *request, const struct descriptor *part)
{
    bool writable = part->flags & DESCRIPTOR_WRITABLE;
    struct stream *stream = writable ? &request->to_driver : &request->from_driver;
    if (part->length == 0 || (!writable && request->to_driver.next))
        fail(request, VIRTIO_BAD_CHAIN);
    if (!stream->next)
        stream->next = &request->parts[request->count];
    stream->left += part->length;
    request->parts[request->count++] = *part;
}

static void read_chain(struct request *request, uint64_t table, uint32_t size, uint16_t index)
{
    for (bool first = true; !request->fault; first = false) {
        struct descriptor part = {0};
        if (index >= size)
            fail(request, VIRTIO_BAD_INDEX);
        if (request->count >= MINIMUM(size, VIRTIO_LARGEST_QUEUE))
            fail(request, VIRTIO_ENDLESS_CHAIN);
        access_ram(request, false, table + index * sizeof part, &part, sizeof part);
        if (request->fault)
            return;
        if (first && (part.flags & DESCRIPTOR_INDIRECT)) {
            table = part.address;
            size = part.length / sizeof part;
            index = 0;
            continue;
        }
        add_part(request, &part);
        if (!(part.flags & DESCRIPTOR_HAS_NEXT))
            return;
        index = part.next;
    }
}

// The stream must have that many bytes left. With no bytes, they are passed over.
static void transfer(struct request *request, struct stream *stream, void *bytes, uint64_t length)
{
    stream->left -= length;
    for (uint64_t done = 0; done < length;) {
        struct descriptor *part = stream->next;
        uint64_t some = MINIMUM(length - done, part->length);
        if (bytes)
            access_ram(request, stream == &request->to_driver, part->address,
                       (uint8_t *)bytes + done, some);
        part->address += some;
        part->length -= some;
        stream->next += part->length == 0;
        done += some;
    }
}

static uint8_t move_sectors(struct request *request, struct disk *disk, uint64_t first, bool write)
{
    // The last byte for the driver is the status.
    uint64_t length = write ? request->from_driver.left : request->to_driver.left - 1;
    uint64_t count = length / SECTOR_SIZE;
    if (length % SECTOR_SIZE || first > disk->sectors || count > disk->sectors - first ||
        (write && disk->file.read_only))
        return BLOCK_FAILED;
    for (uint64_t sector = first; sector < first + count && !request->fault; sector++) {
        uint8_t bytes[SECTOR_SIZE];
        if (!write)
            disk_read(disk, sector, bytes);
        transfer(request, write ? &request->from_driver : &request->to_driver, bytes, sizeof bytes);
        if (write && !request->fault)
            disk_write(disk, sector, bytes);
    }
    return BLOCK_DONE;
}

static void perform(struct request *request, struct disk *disk)
{
    struct block_header header = {0};
    if (request->from_driver.left < sizeof header || request->to_driver.left < 1)
        fail(request, VIRTIO_BAD_CHAIN);
    if (request->fault)
        return;
    transfer(request, &request->from_driver, &header, sizeof header);
    uint8_t status = BLOCK_DONE, no_name = '\0';
    if (header.type == BLOCK_READ || header.type == BLOCK_WRITE)
        status = move_sectors(request, disk, header.sector, header.type == BLOCK_WRITE);
    else if (header.type == BLOCK_IDENTIFY)
        transfer(request, &request->to_driver, &no_name, request->to_driver.left > 1);
    else if (header.type != BLOCK_FLUSH)
        status = BLOCK_UNSUPPORTED;
    transfer(request, &request->to_driver, NULL, request->to_driver.left - 1);
    transfer(request, &request->to_driver, &status, 1);
}

enum virtio_fault block_serve(struct devices *devices, unsigned slot, bool *interrupt)
{
    struct virtio_queue *queue = &devices->state.virtio[slot].queue;
    if (queue->size == 0)
        return VIRTIO_BAD_INDEX;
    struct descriptor parts[VIRTIO_LARGEST_QUEUE];
    struct request request = {.owner = &devices->owner, .parts = parts};
    struct ring_head available = {0};
    uint16_t first = 0, place = queue->served % queue->size;
    access_ram(&request, false, queue->available, &available, sizeof available);
    access_ram(&request, false, queue->available + sizeof available + place * sizeof first, &first,
               sizeof first);
    read_chain(&request, queue->descriptors, queue->size, first);
    struct used_element used = {first, request.to_driver.left};
    perform(&request, &devices->disks[slot]);
    queue->served++;
    access_ram(&request, true, queue->used + sizeof(struct ring_head) + place * sizeof used, &used,
               sizeof used);
    access_ram(&request, true, queue->used + offsetof(struct ring_head, index), &queue->served,
               sizeof queue->served);
    *interrupt = !request.fault && !(available.flags & RING_NO_INTERRUPT);
    return request.fault;
}
