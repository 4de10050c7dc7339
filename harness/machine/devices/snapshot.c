#include "base/random.h"
#include "machine/devices/parts.h"

enum {
    FORMAT = 1
};

struct devices_snapshot {
    struct devices_state state;
    size_t marks[DEVICES_SLOTS];
};

// A saved state is this header, the state, the sectors, and a hash of all three.
struct header {
    uint64_t machine; // a hash of the format and the options
    uint64_t sectors;
};

struct saved_sector {
    uint64_t slot, sector;
    uint8_t bytes[SECTOR_SIZE];
};

static void adopt(struct devices *devices, const struct devices_state *state)
{
    static const enum cpu_interrupt lines[] = {CPU_MACHINE_SOFTWARE, CPU_MACHINE_TIMER,
                                               CPU_SUPERVISOR_EXTERNAL, CPU_MACHINE_EXTERNAL};
    for (unsigned hart = 0; hart < devices->options.harts; hart++)
        for (size_t i = 0; i < COUNT_OF(lines); i++)
            devices_set_line(devices, hart, lines[i], state->lines[hart] >> lines[i] & 1);
    devices_set_boot(devices, &state->boot);
    memcpy(&devices->state, state, sizeof *state);
    devices_clear_output(devices);
}

struct devices_snapshot *devices_snapshot(struct devices *devices)
{
    struct devices_snapshot *snapshot = memory_zeroed(1, sizeof *snapshot);
    memcpy(&snapshot->state, &devices->state, sizeof snapshot->state);
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++)
        snapshot->marks[slot] = disk_mark(&devices->disks[slot]);
    return snapshot;
}

void devices_restore(struct devices *devices, const struct devices_snapshot *snapshot)
{
    adopt(devices, &snapshot->state);
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++)
        disk_go_back(&devices->disks[slot], snapshot->marks[slot]);
}

static uint64_t machine_hash(const struct devices *devices)
{
    const struct devices_options *options = &devices->options;
    uint64_t facts[] = {FORMAT, sizeof devices->state, options->xlen, options->harts,
                        options->legacy_virtio};
    uint64_t hash = hash_bytes(0, facts, sizeof facts);
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++)
        hash = hash_mix(hash, devices->disks[slot].sectors << 1 | options->disks[slot].read_only);
    return hash;
}

void devices_save(const struct devices *devices, struct text *stream)
{
    size_t start = stream->length;
    struct header header = {.machine = machine_hash(devices)};
    text_append(stream, &header, sizeof header);
    text_append(stream, &devices->state, sizeof devices->state);
    for (unsigned slot = 0; slot < DEVICES_SLOTS; slot++) {
        const struct disk *disk = &devices->disks[slot];
        for (size_t i = 0; i < disk->versions.count; i++) {
            struct saved_sector saved = {.slot = slot, .sector = disk->versions.items[i].sector};
            if (disk->newest[saved.sector] != i + 1)
                continue;
            disk_read(disk, saved.sector, saved.bytes);
            text_append(stream, &saved, sizeof saved);
            header.sectors++;
        }
    }
    memcpy(stream->bytes + start, &header, sizeof header);
    uint64_t hash = hash_bytes(0, stream->bytes + start, stream->length - start);
    text_append(stream, &hash, sizeof hash);
}

size_t devices_load(struct devices *devices, const void *stream, size_t length)
{
    const uint8_t *bytes = stream;
    struct header header;
    struct devices_state state;
    struct saved_sector saved;
    uint64_t hash;
    size_t fixed = sizeof header + sizeof state;
    if (length < fixed + sizeof hash)
        return 0;
    memcpy(&header, bytes, sizeof header);
    if (header.machine != machine_hash(devices) ||
        header.sectors > (length - fixed - sizeof hash) / sizeof saved)
        return 0;
    size_t end = fixed + header.sectors * sizeof saved;
    memcpy(&hash, bytes + end, sizeof hash);
    if (hash != hash_bytes(0, bytes, end))
        return 0;
    memcpy(&state, bytes + sizeof header, sizeof state);
    adopt(devices, &state);
    for (size_t at = fixed; at < end; at += sizeof saved) {
        memcpy(&saved, bytes + at, sizeof saved);
        if (saved.slot < DEVICES_SLOTS && saved.sector < devices->disks[saved.slot].sectors)
            disk_write(&devices->disks[saved.slot], saved.sector, saved.bytes);
    }
    return end + sizeof hash;
}
